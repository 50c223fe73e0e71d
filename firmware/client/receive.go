package client

import (
	"net/netip"
	"sync"
	"time"

	"keyup/media/amrwb"
	"keyup/media/jitter"
)

// A speaker is what the loop and the sound card's goroutine share.
type speaker struct {
	mu     sync.Mutex
	buffer jitter.Buffer
	source *call // of the speech pushed last

	decoder *amrwb.Decoder // Hear's own
}

// receiveSpeech plays speech even if it comes before its Floor Taken.
func (k *call) receiveSpeech(datagram []byte, from netip.AddrPort) {
	p := &k.packet
	if !k.fromServer(from, k.remote.Audio) || !p.UnmarshalHeader(datagram, k.formats) || p.UnmarshalFrames() != nil {
		return
	}
	if k.group == k.client.selected {
		k.client.speaker.push(k, p)
	}
	if k.up {
		k.floor.Heard(time.Now())
		k.applyFloor()
	}
}

func (s *speaker) push(k *call, p *amrwb.Packet) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.source = k
	for i := range p.Frames {
		s.buffer.Push(time.Now(), p.RTP.SSRC, p.RTP.Timestamp+uint32(i*amrwb.FrameSamples), &p.Frames[i])
	}
}

func (s *speaker) end(k *call) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.source == k {
		s.buffer.End()
	}
}

// Hear gives the speaker's next frame, and reports whether it is speech rather
// than silence. One goroutine must call it every 20 ms.
func (c *Client) Hear(pcm *amrwb.PCM) bool {
	s := &c.speaker
	s.mu.Lock()
	frame, first := s.buffer.Pull(time.Now())
	s.mu.Unlock()
	if frame == nil {
		*pcm = amrwb.PCM{}
		return false
	}
	if first { // so that nothing of the last talker colours this one
		s.decoder = amrwb.NewDecoder()
	}
	s.decoder.Decode(frame, pcm)
	return true
}

// Reception counts the frames heard since the start.
func (c *Client) Reception() jitter.Stats {
	c.speaker.mu.Lock()
	defer c.speaker.mu.Unlock()
	return c.speaker.buffer.Stats
}

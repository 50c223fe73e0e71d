package client

import (
	"cmp"
	"net/netip"
	"sync"
	"time"

	"keyup/firmware/dialog"
	"keyup/firmware/mcptt"
	"keyup/media/amrwb"
	"keyup/media/floor"
	"keyup/media/jitter"
	"keyup/media/tone"
)

// holdTime is how long a call that has fallen silent keeps the speaker.
const holdTime = 400 * time.Millisecond

// A speaker plays one call at a time, with all who talk in it.
type speaker struct {
	source  *call // the loop's, like heardAt
	heardAt time.Time

	mu    sync.Mutex // between the loop and the sound card's goroutine
	lanes [floor.MaxTalkers]lane

	decoders [floor.MaxTalkers]*amrwb.Decoder // Hear's own
}

// A lane is one talker's. Where the floor is not shared, they take turns in the first.
type lane struct {
	buffer  jitter.Buffer
	ssrc    uint32
	heardAt time.Time
}

// laneFor gives a new talker the one that has been quiet for longest.
func (s *speaker) laneFor(k *call, ssrc uint32) *lane {
	best := &s.lanes[0]
	for i := 0; i < len(s.lanes) && k.floor.Shared(); i++ {
		if l := &s.lanes[i]; l.ssrc == ssrc {
			return l
		} else if l.heardAt.Before(best.heardAt) {
			best = l
		}
	}
	return best
}

// receiveSpeech plays speech even if it comes before its Floor Taken.
func (b *bearer) receiveSpeech(datagram []byte, from netip.AddrPort) {
	if b.call != nil && b.fromServer(from, b.remote.Audio) {
		b.call.hear(datagram)
	}
}

func (k *call) hear(datagram []byte) {
	p := &k.bearer.packet
	if !p.UnmarshalHeader(k.open(datagram), k.bearer.formats) || p.UnmarshalFrames() != nil {
		return
	}
	k.client.scan(k, p)
	if k.up {
		k.floor.Heard(time.Now())
		k.applyFloor()
	}
}

// claim orders calls for the speaker: by urgency, then a private call, then the
// selected group. Ambient listening never pauses, and so comes last.
func (c *Client) claim(k *call) int {
	claim := 3 * int(k.party.urgency)
	switch {
	case k.party.kind == mcptt.Ambient:
		claim--
	case k.party == c.private:
		claim += 2
	case k.party == c.selected:
		claim++
	}
	return claim
}

// audible lets only an emergency break in while the user talks: the microphone
// would carry the rest into the wrong group.
func (c *Client) audible(g *party) bool {
	if c.burst != nil && c.burst.encoder != nil && c.burst.party != g {
		return g.urgency == mcptt.Emergency
	}
	return !g.muted || g.urgency != mcptt.Normal || len(g.alerts) > 0
}

// A tuning is the burst that Config.Tune was last told of.
type tuning struct {
	call   *call
	talker string
	taking int
}

// retune is scan for a client that goes by Floor Taken, since it gets no speech.
func (c *Client) retune() {
	if c.config.Tune == nil {
		return
	}
	var best tuning
	for _, g := range append([]*party{c.private}, c.groups...) {
		if g == nil || g.call == nil || g.call.talker == "" || !c.audible(g) || g.call.floor.State() == floor.HasPermission { // the mix has its own voice
			continue
		}
		k := g.call
		if best.call == nil || c.claim(k) > c.claim(best.call) || c.claim(k) == c.claim(best.call) && k == c.tuned.call {
			best = tuning{k, k.talker, k.takings}
		}
	}
	if best == c.tuned {
		return
	}
	if c.tuned = best; best.call == nil {
		c.config.Tune("", "", nil)
	} else {
		c.config.Tune(dialog.UserOf(cmp.Or(best.call.identity, best.call.bearer.session.Target())), best.talker, cmp.Or(best.call.protection(), &speechKey{}).speech)
	}
}

// scan gives the speaker to the first call that speaks, until one with a better
// claim does.
func (c *Client) scan(k *call, p *amrwb.Packet) {
	s, now := &c.speaker, time.Now()
	taken := s.source != nil && s.source != k && now.Sub(s.heardAt) < holdTime
	if !c.audible(k.party) || taken && c.claim(k) <= c.claim(s.source) {
		return
	}
	s.source, s.heardAt = k, now
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := 0; i < len(s.lanes) && taken; i++ {
		s.lanes[i].buffer.Flush()
	}
	l := s.laneFor(k, p.RTP.SSRC)
	l.ssrc, l.heardAt = p.RTP.SSRC, now
	for i := range p.Frames {
		l.buffer.Push(now, p.RTP.SSRC, p.RTP.Timestamp+uint32(i*amrwb.FrameSamples), &p.Frames[i])
	}
}

func (s *speaker) end(k *call) {
	if s.source != k {
		return
	}
	s.source = nil
	s.mu.Lock()
	defer s.mu.Unlock()
	for i := range s.lanes {
		s.lanes[i].buffer.End()
	}
}

// finish is end for one of several talkers.
func (s *speaker) finish(k *call, ssrc uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if l := s.laneFor(k, ssrc); s.source == k && l.ssrc == ssrc {
		l.buffer.End()
	}
}

// Hear gives the speaker's next frame, and reports whether it is speech rather
// than silence. One goroutine must call it every 20 ms.
func (c *Client) Hear(pcm *amrwb.PCM) (speech bool) {
	s := &c.speaker
	*pcm = amrwb.PCM{}
	for i := range s.lanes {
		s.mu.Lock()
		frame, first := s.lanes[i].buffer.Pull(time.Now())
		s.mu.Unlock()
		if frame == nil {
			continue
		}
		if speech = true; first { // so that nothing of the last talker colours this one
			s.decoders[i] = amrwb.NewDecoder()
		}
		var voice amrwb.PCM
		s.decoders[i].Decode(frame, &voice)
		tone.Mix(pcm, voice[:])
	}
	return speech
}

// Reception counts the frames heard since the start.
func (c *Client) Reception() (sum jitter.Stats) {
	c.speaker.mu.Lock()
	defer c.speaker.mu.Unlock()
	for i := range c.speaker.lanes {
		s := c.speaker.lanes[i].buffer.Stats
		sum.Played, sum.Lost, sum.Discarded = sum.Played+s.Played, sum.Lost+s.Lost, sum.Discarded+s.Discarded
	}
	return sum
}

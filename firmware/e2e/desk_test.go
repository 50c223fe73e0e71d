package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pion/rtp"

	"keyup/board"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/media/resample"
	"keyup/media/transcode"
)

// A deskCodec is what a scripted phone offers, and then uses.
type deskCodec struct {
	media        string // the m= line after its port, and its attributes
	speech, keys byte   // payload types
	step         uint32 // of the timestamp, in 20 ms
	codec        transcode.Codec
}

var (
	deskPCMU = deskCodec{"RTP/AVP 9 0 8 101\na=rtpmap:9 G722/8000\na=rtpmap:101 telephone-event/8000\n", 0, 101, 160, transcode.PCMU}
	deskPCMA = deskCodec{"RTP/AVP 8 0 96\na=rtpmap:8 PCMA/8000\na=rtpmap:96 telephone-event/8000\n", 8, 96, 160, transcode.PCMA}
	deskOpus = deskCodec{
		"RTP/AVP 111 0 101 110\na=rtpmap:111 opus/48000/2\na=rtpmap:101 telephone-event/8000\na=rtpmap:110 telephone-event/48000\n",
		111, 110, 960, transcode.Opus,
	}
)

// deskPlan gives "fire" the number 100. keys are its others.
func deskPlan(keys ...string) string { return crew(append(keys, `dial: "100"`)...) }

// A desk is a scripted phone. In a call it sends a packet every 20 ms, and records.
type desk struct {
	*handset.Handset
	t  *testing.T
	ok *handset.Message // of its call

	mu sync.Mutex
	deskCodec
	node             netip.AddrPort // invalid while it sends nothing
	encoder          *transcode.Encoder
	decoder          *transcode.Decoder
	silence          []byte
	sequence         uint16
	timestamp        uint32
	microphone, tape []int16
	headers          []rtp.Header // of the packets on the tape
}

// desk registers the medic's phone, with no sign of MCPTT.
func (s site) desk() *desk {
	s.t.Helper()
	d := &desk{Handset: s.handset("medic"), t: s.t}
	expect(s.t, d.Register(secret, d.contact(), "Expires: 3600"), "200")
	var running sync.WaitGroup
	running.Go(d.record)
	running.Go(func() {
		for tick := time.Tick(amrwb.FrameDuration); s.t.Context().Err() == nil; <-tick {
			d.sendFrame()
		}
	})
	s.t.Cleanup(func() {
		_ = d.Audio.Close()
		running.Wait()
	})
	return d
}

func (d *desk) contact() string {
	return fmt.Sprintf("Contact: <sip:%s@%v>", d.User, handset.Addr(d.SIP))
}

func (d *desk) sdp(media string) handset.Body {
	text := fmt.Sprintf("v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\nm=audio %d %s", handset.Addr(d.Audio).Port(), media)
	return handset.Body{Type: "application/sdp", Text: strings.ReplaceAll(text, "\n", "\r\n")}
}

// invite dials as phones do, with the node's address for a host.
func (d *desk) invite(number string, items ...any) *handset.Message {
	if !strings.Contains(number, ":") {
		number = "sip:" + number + "@127.0.0.1;user=phone"
	}
	return d.Send("INVITE", number, append(items, d.contact())...)
}

func (d *desk) dial(number string, c deskCodec) *desk {
	d.t.Helper()
	d.ok = expect(d.t, d.Final(d.invite(number, d.sdp(c.media))), "200")
	d.use(c)
	return d
}

func (d *desk) reinvite(items ...any) *handset.Message {
	return d.Within(d.ok, "INVITE", append(items, d.contact())...)
}

// use starts the media, towards the address that the node gave last.
func (d *desk) use(c deskCodec) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.deskCodec, d.encoder, d.decoder = c, transcode.NewEncoder(c.codec), transcode.NewDecoder(c.codec)
	d.silence = d.encoder.Encode(&amrwb.PCM{})
	d.node, _ = d.Peer()
}

func (d *desk) stopSending() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.node = netip.AddrPort{}
}

// send needs the lock. kind is the marker and the payload type.
func (d *desk) send(kind byte, at uint32, payload ...byte) {
	d.sequence++
	header := []byte{0x80, kind, byte(d.sequence >> 8), byte(d.sequence), byte(at >> 24), byte(at >> 16), byte(at >> 8), byte(at), 0xde, 0x5c, 0, 1}
	_, _ = d.Audio.WriteToUDPAddrPort(append(header, payload...), d.node)
}

func (d *desk) sendFrame() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.timestamp += d.step; !d.node.IsValid() {
		return
	}
	payload := d.silence
	if len(d.microphone) > 0 {
		var frame amrwb.PCM
		d.microphone = d.microphone[copy(frame[:], d.microphone):]
		payload = d.encoder.Encode(&frame)
	}
	d.send(d.speech, d.timestamp, payload...)
}

func (d *desk) record() {
	for buf := make([]byte, 1500); ; {
		n, err := d.Audio.Read(buf)
		if err != nil {
			return
		}
		var p rtp.Packet
		if err := p.Unmarshal(buf[:n]); err != nil {
			d.t.Errorf("the phone got %x: %v", buf[:n], err)
		}
		d.mu.Lock()
		if d.headers = append(d.headers, p.Header); d.decoder != nil && p.PayloadType == d.speech {
			for _, frame := range d.decoder.Decode(&p) {
				d.tape = append(d.tape, frame[:]...)
			}
		}
		d.mu.Unlock()
	}
}

// take returns what has come since the last time.
func (d *desk) take() (sound.Clip, []rtp.Header) {
	d.mu.Lock()
	defer d.mu.Unlock()
	tape, headers := d.tape, d.headers
	d.tape, d.headers = nil, nil
	return sound.Clip{Rate: amrwb.SampleRate, Samples: tape}, headers
}

// press starts the tape afresh, and reports each key as RFC 4733 2.5.1 has it: at
// its start, while it lasts, and three times at its end.
func (d *desk) press(keys string) {
	d.take()
	for _, key := range keys {
		var start uint32
		for i, flags := range []byte{0x0a, 0x0a, 0x8a, 0x8a, 0x8a} {
			d.mu.Lock()
			kind, length := d.keys, uint32(min(i+1, 3))*d.step
			if i == 0 {
				d.timestamp++ // so that no two presses have one start, however late the clock is
				kind, start = kind|0x80, d.timestamp
			}
			d.send(kind, start, byte(strings.IndexRune("0123456789*#", key)), flags, byte(length>>8), byte(length))
			d.mu.Unlock()
			time.Sleep(amrwb.FrameDuration)
		}
	}
}

// sounds waits for a tone.
func (d *desk) sounds(hertz int) {
	d.t.Helper()
	eventually(d.t, fmt.Sprintf("the phone sounds %d Hz", hertz), func() bool {
		tape, _ := d.take()
		return slices.Contains(pitchesIn(tape), hertz)
	})
}

// hears has a station talk, and checks both ends of the speech and the stream's headers.
func (d *desk) hears(talker *radiocheck.Station) {
	d.t.Helper()
	speech := words(600 * time.Millisecond)
	d.take()
	must(talker.Talk(d.t.Context(), speech))
	time.Sleep(moment)
	tape, headers := d.take()
	alike(d.t, "the phone", speech, tape)
	for i, h := range headers[1:] {
		if last := headers[i]; h.PayloadType != d.speech || h.SSRC != last.SSRC || h.SequenceNumber != last.SequenceNumber+1 ||
			h.Timestamp != last.Timestamp+d.step && !h.Marker {
			d.t.Fatalf("after %+v came %+v", last, h)
		}
	}
}

// hearsHolder is hears for a station that has the floor, or is about to.
func (d *desk) hearsHolder(talker *radiocheck.Station) {
	d.t.Helper()
	speech := words(600 * time.Millisecond)
	lamp(d.t, talker, board.TransmitLamp, true)
	d.take()
	talker.Board.Say(speech.Samples)
	time.Sleep(speech.Duration() + 3*moment) // it may have a backlog from its wait
	tape, _ := d.take()
	alike(d.t, "the phone", speech, tape)
}

// say returns once the microphone has taken all of it.
func (d *desk) say(speech sound.Clip) {
	d.mu.Lock()
	d.microphone = resample.All(speech.Samples, speech.Rate, amrwb.SampleRate)
	d.mu.Unlock()
	eventually(d.t, "the phone has spoken", func() bool {
		d.mu.Lock()
		defer d.mu.Unlock()
		return len(d.microphone) == 0
	})
}

// takesFloor presses the star.
func (d *desk) takesFloor(listener *radiocheck.Station) {
	d.t.Helper()
	d.press("*")
	deskTalker(d.t, listener, d.User)
}

// talks takes the floor, speaks, and lets go with a key.
func (d *desk) talks(listener *radiocheck.Station, key string) {
	d.t.Helper()
	speech := words(600 * time.Millisecond)
	d.takesFloor(listener)
	time.Sleep(moment / 3)
	stop := listener.Board.Record(time.Now())
	d.say(speech)
	time.Sleep(moment / 3)
	d.press(key)
	lamp(d.t, listener, board.ReceiveLamp, false)
	eventually(d.t, "all has been played", func() bool { return !listener.Panel.Status().Playing })
	alike(d.t, "the group", speech, stop())
}

func deskTalker(t *testing.T, listener *radiocheck.Station, talker string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s sees %q talk", listener.Name, talker), func() bool { return listener.Panel.Status().Talker == talker })
}

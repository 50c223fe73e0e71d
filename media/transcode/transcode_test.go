package transcode

import (
	"bytes"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"keyup/media/amrwb"
	"keyup/media/jitter"
	"keyup/media/relay"
	"keyup/media/tone"
	"keyup/media/udp"
)

// pitch is the share of the sound's energy that is at one frequency.
func pitch(frames []amrwb.PCM, hertz float64) float64 {
	var re, im, energy, n float64
	for _, frame := range frames {
		for _, s := range frame {
			sin, cos := math.Sincos(2 * math.Pi * hertz * n / amrwb.SampleRate)
			re, im, energy, n = re+float64(s)*cos, im+float64(s)*sin, energy+float64(s)*float64(s), n+1
		}
	}
	return 2 * (re*re + im*im) / n / (1 + energy)
}

func whistle(frames int) (pcm []amrwb.PCM) {
	samples := tone.Beeps(1, 500, frames*20)
	for i := range frames {
		pcm = append(pcm, amrwb.PCM(samples[i*amrwb.FrameSamples:]))
	}
	return pcm
}

func packets(c Codec, frames []amrwb.PCM) (all []*rtp.Packet) {
	e := NewEncoder(c)
	for i := range frames {
		all = append(all, &rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(65530 + i), Timestamp: uint32(i) * c.Step()}, Payload: e.Encode(&frames[i])})
	}
	return all
}

func TestEachCodecCarriesATone(t *testing.T) {
	for c := range codecs {
		var heard []amrwb.PCM
		d := NewDecoder(c)
		for _, p := range packets(c, whistle(25)) {
			heard = append(heard, d.Decode(p)...)
		}
		if got := pitch(heard[5:20], 500); len(heard) != 25 || got < 0.9 {
			t.Errorf("%v: %d frames, of which %.2f is the tone", c, len(heard), got)
		}
	}
}

// The codes are those of G.711's tables 1 and 2.
func TestG711ByItsTables(t *testing.T) {
	for _, c := range []struct {
		codec Codec
		level int16
		code  byte
	}{{PCMU, 0, 0xff}, {PCMU, 32767, 0x80}, {PCMU, -32768, 0x00}, {PCMA, 0, 0xd5}, {PCMA, 32767, 0xaa}, {PCMA, -32768, 0x2a}} {
		var pcm amrwb.PCM
		for i := range pcm {
			pcm[i] = c.level
		}
		if got := NewEncoder(c.codec).Encode(&pcm); len(got) != 160 || got[159] != c.code {
			t.Errorf("%v of %d: %d bytes, ending in %#x", c.codec, c.level, len(got), got[len(got)-1])
		}
	}
}

func TestLossKeepsTimeAndStragglersAreDropped(t *testing.T) {
	for c := range codecs {
		p, d, frames := packets(c, whistle(30)), NewDecoder(c), 0
		for _, i := range []int{0, 1, 4, 2, 4, 5, 6, 7, 29} { // two lost, one late, one twice, and then a pause
			frames += len(d.Decode(p[i]))
		}
		if frames != 9 {
			t.Errorf("%v: %d frames, want 9", c, frames)
		}
	}
}

func TestAnyPacketTimeGivesWholeFrames(t *testing.T) {
	d, frames := NewDecoder(PCMA), 0
	for i := range 10 {
		frames += len(d.Decode(&rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i), Timestamp: uint32(240 * i)}, Payload: make([]byte, 240)}))
	}
	if frames != 15 {
		t.Errorf("300 ms gave %d frames", frames)
	}
}

func TestNoiseForPacketsStopsNothing(t *testing.T) {
	random, d := rand.NewChaCha8([32]byte{6}), NewDecoder(Opus)
	for i := range 500 {
		noise := make([]byte, random.Uint64()%200)
		_, _ = random.Read(noise)
		if n := len(d.Decode(&rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i)}, Payload: noise})); n > maxConcealed+7 {
			t.Fatalf("%x gave %d frames", noise, n)
		}
	}
	var heard []amrwb.PCM
	for _, p := range packets(Opus, whistle(25)) {
		p.SSRC = 1
		heard = append(heard, d.Decode(p)...)
	}
	if got := pitch(heard[12:22], 500); got < 0.9 {
		t.Errorf("afterwards, %.2f of a tone is that tone", got)
	}
}

// talk sends speech through a real relay into a tap. It keeps well ahead of what a listener
// has been played, so that a busy machine leaves no gap.
func talk(t *testing.T, tap *relay.Tap, frames []amrwb.PCM, heard *Listener) {
	t.Helper()
	ip := netip.MustParseAddr("127.0.0.1")
	r, err := relay.Start(ip)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	stream, _ := r.Open()
	conn, _ := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, stream.Port())))
	defer conn.Close()
	leg := &relay.Leg{Addr: udp.AddrPort(conn.LocalAddr()), Formats: []amrwb.Format{{PayloadType: 96}}}
	stream.Publish([]*relay.Leg{leg}, relay.Talker{Leg: leg, Tap: tap})
	e, deadline := amrwb.NewEncoder(), time.Now().Add(time.Minute)
	for i := range frames {
		for ; i-len(heard.packets) > jitter.MaxFrames-5; time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatalf("%d frames were sent, and %d played", i, len(heard.packets))
			}
		}
		header, _ := (&rtp.Header{Version: 2, PayloadType: 96, Timestamp: uint32(i * amrwb.FrameSamples)}).Marshal()
		payload := amrwb.Payload{ModeRequest: amrwb.NoModeRequest, Frames: []amrwb.Frame{e.Encode(&frames[i], amrwb.BestMode)}}
		_, _ = conn.Write(payload.Append(header, amrwb.BandwidthEfficient))
	}
	r.Await()
}

func TestOneConversionServesAllAndAStalledListenerStopsNone(t *testing.T) {
	f, stalled, listeners := NewFeed(), NewListener(Opus), []*Listener{NewListener(Opus), NewListener(Opus), NewListener(PCMU)}
	stalled.Tune(f)
	for _, l := range listeners {
		l.packets = make(chan Packet, 500) // in place of a reader
		l.Tune(f)
	}
	const frames = 3 * queueLength
	kept, tap, n := make(chan int), relay.NewTap(false), 0
	end := f.Add(tap, func(relay.Tapped) { n++ }, func() {})
	go func() {
		f.Run()
		kept <- n
	}()
	talk(t, tap, whistle(frames), listeners[0])
	end()
	if n := <-kept; n != frames || len(stalled.packets) != queueLength {
		t.Errorf("%d of %d frames were passed on, and %d wait for the stalled listener", n, frames, len(stalled.packets))
	}
	var heard []amrwb.PCM
	d := NewDecoder(PCMU)
	for i := 0; len(listeners[0].packets) > 0; i++ {
		a, b, c := <-listeners[0].packets, <-listeners[1].packets, <-listeners[2].packets
		if &a.Payload[0] != &b.Payload[0] || bytes.Equal(a.Payload, c.Payload) || i == 0 && !a.First {
			t.Fatalf("packet %d: %v, %v, %v", i, a, b, c)
		}
		heard = append(heard, d.Decode(&rtp.Packet{Header: rtp.Header{SequenceNumber: uint16(i)}, Payload: c.Payload})...)
	}
	toned := 0
	for i := range heard {
		if pitch(heard[i:i+1], 500) > 0.8 {
			toned++
		}
	}
	if toned < frames-5 {
		t.Errorf("%d of %d frames hold the tone", toned, frames)
	}
	if last := heard[len(heard)-1]; slices.Max(last[:]) > 50 {
		t.Errorf("the burst ends at a level of %d, and not in silence", slices.Max(last[:]))
	}
}

func BenchmarkEncodeOpus(b *testing.B) {
	e, frames := NewEncoder(Opus), whistle(50)
	for i := 0; b.Loop(); i++ {
		e.Encode(&frames[i%len(frames)])
	}
}

package phone

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"keyup/firmware/client"
	"keyup/firmware/gateway"
	"keyup/firmware/loop"
	"keyup/firmware/mcptt"
	"keyup/media/amrwb"
	"keyup/media/tone"
	"keyup/media/transcode"
	"keyup/media/udp"
)

const (
	maxDatagram = 1500
	// A phone that sends no RTP for floorSilence loses the floor. With no RTCP either,
	// which comes about every 5 s (RFC 3550 6.2), callSilence ends its call.
	floorSilence, callSilence = 2 * time.Second, 20 * time.Second
	// keyLead is how many frames are held back, since a key's tone can precede its report.
	keyLead = 2
)

// A line is a call's sound and keys.
type line struct {
	loop      *loop.Loop
	log       *slog.Logger
	hangUp    func(why *mcptt.Refusal)
	rtp, rtcp *udp.Socket
	readers   sync.WaitGroup
	station   *gateway.Station // set before the first connect

	// The loop's:
	remote           audio // with every format that may come
	spokeAt, aliveAt time.Time
	pace             loop.Timer
	ear              earpiece
	alarm            alarm
	keypad           keypad
	down             bool // the floor is held or asked for
	codec            transcode.Codec
	decoder          *transcode.Decoder // nil until a press has speech
	lead             []amrwb.PCM
}

func newLine(ip netip.Addr, source transcode.Codec, log *slog.Logger, hangUp func(*mcptt.Refusal)) (*line, error) {
	l := &line{log: log, hangUp: hangUp, ear: newEarpiece(source)}
	if err := l.listen(ip); err != nil {
		return nil, fmt.Errorf("no sockets for speech: %w", err)
	}
	l.loop = loop.Start(func(err error) {
		log.Error("a desk phone's line failed", "error", err)
		hangUp(mcptt.Refuse(500, "the line has failed"))
	})
	for _, socket := range []*udp.Socket{l.rtp, l.rtcp} {
		l.readers.Go(func() {
			socket.Serve(maxDatagram, func(b []byte, from netip.AddrPort) { l.loop.Do(func() { l.receive(time.Now(), b, from) }) })
		})
	}
	return l, nil
}

// listen binds a pair of ports (RFC 3550 11).
func (l *line) listen(ip netip.Addr) (err error) {
	for range 16 {
		if l.rtp, err = udp.ListenRTP(ip); err != nil {
			return err
		}
		if l.rtcp, err = udp.Listen(netip.AddrPortFrom(ip, l.rtp.Addr().Port()+1)); err == nil {
			return nil
		}
		l.rtp.Close()
	}
	return errors.New("no pair of UDP ports is free")
}

// close waits for the node's SIP, as the station does.
func (l *line) close() {
	l.loop.Do(l.pace.Stop)
	l.loop.Stop()
	l.rtp.Close()
	l.rtcp.Close()
	l.readers.Wait()
	if <-l.loop.Done(); l.station != nil {
		l.station.Close()
	}
}

// connect takes each agreed description.
func (l *line) connect(remote audio, send format) {
	now := time.Now()
	if l.remote.held() || remote.addr != l.remote.addr { // else a refresh would excuse silence
		l.aliveAt = now
	}
	if l.remote = remote; remote.held() {
		l.release()
	}
	if l.ear.use(send); !l.pace.Running() {
		l.ear.due = now
		l.tick()
	}
}

// tick runs for every frame.
func (l *line) tick() {
	now := time.Now()
	if !l.remote.held() && now.Sub(l.aliveAt) > callSilence {
		l.hangUp(mcptt.Refuse(408, "no RTP or RTCP has come from %v for %v", l.remote.addr, callSilence))
		return
	}
	if l.down && now.Sub(l.spokeAt) > floorSilence {
		l.refuse("its speech has stopped coming")
		l.release()
	}
	l.alarm.remind(now, &l.ear, l.down)
	packet, next := l.ear.next(now, l.station.Packets())
	if packet != nil && l.remote.addr.IsValid() && l.remote.direction.Receives() {
		l.rtp.Send(packet, l.remote.addr)
	}
	l.pace.StartAt(l.loop, next, l.tick)
}

func (l *line) receive(now time.Time, datagram []byte, from netip.AddrPort) {
	var p rtp.Packet
	switch {
	case from.Addr() != l.remote.addr.Addr() || len(datagram) < 8 || datagram[0]>>6 != 2:
		return
	case datagram[1] >= 192 && datagram[1] <= 223: // RTCP (RFC 5761 4), from a port of its own
		l.aliveAt = now
		return
	case from != l.remote.addr || l.remote.held() || p.Unmarshal(datagram) != nil:
		return
	}
	l.aliveAt, l.spokeAt = now, now
	if at := slices.IndexFunc(l.remote.speech, func(f format) bool { return f.number == p.PayloadType }); at >= 0 {
		l.speak(now, &p, l.remote.speech[at].codec)
	} else if slices.ContainsFunc(l.remote.keys, func(k keyFormat) bool { return k.number == p.PayloadType }) {
		for _, key := range l.keypad.read(now, &p) {
			l.pressed(now, key)
		}
	}
}

func (l *line) speak(now time.Time, p *rtp.Packet, codec transcode.Codec) {
	if !l.down {
		return
	}
	if l.decoder == nil || codec != l.codec {
		l.decoder, l.codec = transcode.NewDecoder(codec), codec
	}
	frames := l.decoder.Decode(p)
	if l.keypad.sounding(now) {
		clear(frames)
	}
	for l.lead = append(l.lead, frames...); len(l.lead) > keyLead; l.lead = l.lead[1:] {
		l.station.Speak(l.lead[0])
	}
}

func (l *line) pressed(now time.Time, key byte) {
	clear(l.lead)
	switch thrice := l.keypad.thrice(now, key); {
	case l.down && (key == '*' || key == '#'):
		l.release()
	case key == '*':
		l.down = true
		l.station.Answer()
		l.station.Press()
	case key == '#':
		l.station.HangUp() // a private call, which would else keep the phone from its group
	case key == '9' && thrice:
		l.station.Raise(mcptt.Emergency, false, false)
	case key == '0' && thrice:
		if l.station.Cancel(); l.alarm.quiet() {
			l.ear.signal = tone.Cancel()
		}
	}
}

func (l *line) release() {
	if l.down {
		l.down, l.decoder, l.lead = false, nil, nil
		l.station.Release()
	}
}

func (l *line) refuse(why string) {
	l.ear.signal = tone.Refusal()
	l.log.Warn("a desk phone is not heard", "why", why)
}

// told turns the station's events into tones.
func (l *line) told(e client.Event) {
	switch e.Kind {
	case client.Granted:
		l.ear.signal = tone.Permit()
	case client.Queued:
		l.ear.signal = tone.Queued()
	case client.Refused, client.Revoked:
		l.release() // also a press that has crossed this, so that the tone is true
		l.refuse(e.String())
	case client.Forbidden, client.Offline:
		l.refuse(e.String())
	case client.Ringing:
		l.ear.signal = tone.Ring()
	case client.Joined:
		if e.Private {
			l.ear.signal = tone.Private()
		}
	case client.Changed:
		l.alarm.changed(time.Now(), &l.ear, e)
	default:
	}
}

package relay

import (
	"encoding/hex"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"keyup/media/amrwb"
	"keyup/media/udp"
)

// One silence frame with the marker set, in each format.
const (
	afterType    = "0001" + "00000140" + "11223344"
	efficient96  = "80e0" + afterType + "f4c48d159e2680"
	efficient114 = "80f2" + afterType + "f4c48d159e2680"
	aligned97    = "80e1" + afterType + "f04c123456789a"
)

type party struct {
	*Leg
	t     testing.TB
	conn  *net.UDPConn
	relay netip.AddrPort
}

func newParty(t testing.TB, s *Stream, payloadType uint8, packing amrwb.Packing) party {
	t.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(s.relay.ip, 0)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	leg := &Leg{Addr: udp.AddrPort(conn.LocalAddr()), Listens: true, Formats: []amrwb.Format{{PayloadType: payloadType, Packing: packing}}}
	return party{leg, t, conn, netip.AddrPortFrom(s.relay.ip, s.Port())}
}

func (p party) say(packet string) {
	p.t.Helper()
	b, _ := hex.DecodeString(packet)
	if _, err := p.conn.WriteToUDPAddrPort(b, p.relay); err != nil {
		p.t.Fatal(err)
	}
}

func (p party) hears(want string) {
	p.t.Helper()
	buf := make([]byte, 2000)
	_ = p.conn.SetReadDeadline(time.Now().Add(5 * time.Second))
	n, err := p.conn.Read(buf)
	if got := hex.EncodeToString(buf[:n]); err != nil || got != want {
		p.t.Fatalf("heard %s (%v), want %s", got, err, want)
	}
}

// stream opens a stream. Without a reader, the test is the reader.
func stream(t testing.TB, ip string, withReader bool) *Stream {
	t.Helper()
	r, err := open(netip.MustParseAddr(ip))
	if err != nil {
		t.Fatal(err)
	}
	if withReader {
		go r.run()
	}
	t.Cleanup(func() {
		if !withReader {
			go r.run()
		}
		r.Close()
	})
	s, err := r.Open()
	if err != nil {
		t.Skipf("no socket on %s: %v", ip, err)
	}
	return s
}

func TestEachLegGetsItsOwnFormat(t *testing.T) {
	for _, ip := range []string{"127.0.0.1", "::1"} {
		t.Run(ip, func(t *testing.T) {
			s := stream(t, ip, true)
			a, b, c := newParty(t, s, 96, amrwb.BandwidthEfficient), newParty(t, s, 97, amrwb.OctetAligned), newParty(t, s, 114, amrwb.BandwidthEfficient)
			legs := []*Leg{a.Leg, b.Leg, c.Leg}
			s.Publish(legs, Talker{Leg: a.Leg})
			a.say(efficient96)
			b.hears(aligned97)
			c.hears(efficient114)
			s.Publish(legs, Talker{Leg: b.Leg})
			b.say(aligned97)
			a.hears(efficient96)
			c.hears(efficient114)
		})
	}
}

func TestOnlyTheFloorHoldersSpeechPasses(t *testing.T) {
	s := stream(t, "127.0.0.1", false)
	d := newReader(s.relay)
	talker, listener, stranger := newParty(t, s, 96, 0), newParty(t, s, 97, amrwb.OctetAligned), newParty(t, s, 96, 0)
	s.Publish([]*Leg{talker.Leg, listener.Leg}, Talker{Leg: talker.Leg})
	for _, c := range []struct {
		from   party
		packet string
	}{
		{stranger, efficient96}, // with the talker's SSRC
		{listener, aligned97},
		{talker, "00e0" + efficient96[4:]},                   // version 0
		{talker, "80c90001" + "11223344"},                    // RTCP
		{talker, efficient114},                               // a payload type not agreed
		{talker, efficient96[:30]},                           // cut short
		{talker, efficient96 + hex.EncodeToString(d.buf[:])}, // too long
	} {
		c.from.say(c.packet)
		d.forward(s)
	}
	if got, want := s.relay.Stats(), (Stats{Refused: 2, Malformed: 5}); got != want {
		t.Errorf("counted %+v, want %+v", got, want)
	}
	if !listener.Spoke() || listener.Spoke() {
		t.Error("speech without permission must be reported, once")
	}
}

func TestOneUnreachableListenerStopsNoOther(t *testing.T) {
	s := stream(t, "127.0.0.1", false)
	talker, listener := newParty(t, s, 96, 0), newParty(t, s, 96, 0)
	refused := &Leg{Addr: netip.MustParseAddrPort("127.0.0.1:0"), Listens: true, Formats: talker.Formats}
	s.Publish([]*Leg{talker.Leg, refused, listener.Leg}, Talker{Leg: talker.Leg})
	talker.say(efficient96)
	newReader(s.relay).forward(s)
	listener.hears(efficient96)
	if got, want := s.relay.Stats(), (Stats{Forwarded: 1, Unsent: 1}); got != want {
		t.Errorf("counted %+v, want %+v", got, want)
	}
}

func TestPacketPathAllocatesNothing(t *testing.T) {
	s := stream(t, "127.0.0.1", false)
	d, talker := newReader(s.relay), newParty(t, s, 96, 0)
	legs := []*Leg{talker.Leg}
	for i := range 100 {
		legs = append(legs, newParty(t, s, uint8(96+i%3), amrwb.Packing(i%2)).Leg)
	}
	tap := NewTap(false)
	s.Publish(legs, Talker{talker.Leg, tap})
	for range 51 {
		talker.say(efficient96)
	}
	if allocs := testing.AllocsPerRun(50, func() { d.forward(s) }); allocs != 0 {
		t.Errorf("%v allocations for each packet", allocs)
	}
	if got := s.relay.Stats().Forwarded; got != 5100 {
		t.Errorf("forwarded %d of 5100", got)
	}
	if tapped := slices.Collect(tap.Drain(nil)); len(tapped) != 51 || tapped[50].SSRC != 0x11223344 || tapped[50].Frame.Type != amrwb.Silence {
		t.Errorf("tapped %v", tapped)
	}
}

func TestAProtectedStreamIsPassedOnAsItIsAndAllocatesNothing(t *testing.T) {
	s := stream(t, "127.0.0.1", false)
	s.Protect()
	d, talker, listener, tap := newReader(s.relay), newParty(t, s, 96, 0), newParty(t, s, 96, 0), NewTap(true)
	s.Publish([]*Leg{talker.Leg, listener.Leg}, Talker{talker.Leg, tap})
	noSpeech := efficient96[:24] + strings.Repeat("ff", 90)
	for range 51 {
		talker.say(noSpeech)
	}
	if allocs := testing.AllocsPerRun(50, func() { d.forward(s) }); allocs != 0 {
		t.Errorf("%v allocations for each packet", allocs)
	}
	listener.hears(noSpeech)
}

func TestATapThatNobodyReadsStopsNoListener(t *testing.T) {
	s := stream(t, "127.0.0.1", false)
	d, talker, listener, tap := newReader(s.relay), newParty(t, s, 96, 0), newParty(t, s, 96, 0), NewTap(false)
	s.Publish([]*Leg{talker.Leg, listener.Leg}, Talker{talker.Leg, tap})
	for range tapFrames + 10 {
		talker.say(efficient96)
		d.forward(s)
		listener.hears(efficient96)
	}
	if n := len(slices.Collect(tap.Drain(nil))); n != tapFrames {
		t.Errorf("the tap holds %d frames", n)
	}
}

func TestClosingAStreamFreesItsPort(t *testing.T) {
	s := stream(t, "127.0.0.1", false)
	s.Close()
	s.relay.chores()
	again, err := udp.Listen(netip.AddrPortFrom(s.relay.ip, s.Port()))
	if err != nil {
		t.Fatal(err)
	}
	again.Close()
}

func TestAwaitWaitsForTheReader(t *testing.T) {
	r, err := open(netip.MustParseAddr("127.0.0.1"))
	if err != nil {
		t.Fatal(err)
	}
	came := make(chan struct{})
	go func() {
		r.Await()
		close(came)
	}()
	select {
	case <-came:
		t.Error("it has returned, and no reader runs")
	case <-time.After(100 * time.Millisecond):
	}
	go r.run()
	<-came
	r.Close()
	r.Await()
}

//go:build system

package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/radiocheck"
	"keyup/firmware/server/link"
)

func TestSystemThreeVehiclesArePatchedCutApartAndHealed(t *testing.T) {
	if rig.Alone(t) {
		threeVehicles(t, rig.Air{})
	}
}

func TestSystemThreeVehiclesOnASlowLinkThatLosesPackets(t *testing.T) {
	if rig.Alone(t) {
		threeVehicles(t, rig.Air{Delay: 100 * time.Millisecond, Loss: 0.05})
	}
}

func transmits(s *radiocheck.Station) bool {
	on, _ := s.Board.Lit(board.TransmitLamp)
	return on
}

// oneTalker returns the only station that is on the air, if all others are receiving it.
func oneTalker(all ...*radiocheck.Station) *radiocheck.Station {
	at := slices.IndexFunc(all, transmits)
	for i, s := range all {
		if at < 0 || i != at && (transmits(s) || s.Panel.Status().Talker != nameAt(s, all[at])) {
			return nil
		}
	}
	return all[at]
}

func within(t *testing.T, limit time.Duration, what string, done func() bool) {
	t.Helper()
	began := time.Now()
	eventually(t, what, done)
	took := time.Since(began).Round(10 * time.Millisecond)
	if t.Logf("%s after %v", what, took); took > limit {
		t.Fatalf("the limit is %v", limit)
	}
}

// acceptFound is what a commander does on the console.
func acceptFound(t *testing.T, chief *rig.Visitor, other site) {
	t.Helper()
	var links struct{ Found []link.Found }
	rig.Soon(t, other.domain+" is found", func() bool {
		chief.Read("/api/links", &links)
		return slices.ContainsFunc(links.Found, func(f link.Found) bool { return f.Domain == other.domain && f.Key == other.web().Health().Key })
	})
	chief.Gets(200, "PUT /api/peers/"+other.domain, fmt.Sprintf(`{"key":%q,"groups":["fire"]}`, other.web().Health().Key))
}

func threeVehicles(t *testing.T, air rig.Air) {
	t.Helper()
	mesh := rig.NewMesh(t, 3, air)
	var nodes []site
	var engines, all []*radiocheck.Station
	for i, name := range []string{"a", "b", "c"} {
		launch(t, mesh.Command(i+1, binary(), "run", "--data", t.TempDir(), "--plan", writeFile(t, "plan.yaml", vehicle(name, "talk-limit: 2m")))).Says("Keyup is up")
		ip := netip.AddrFrom4([4]byte{10, 0, byte(i + 1), 1})
		n := site{t: t, domain: name + ".example", sip: netip.AddrPortFrom(ip, 5060), http: netip.AddrPortFrom(ip, 8080)}
		n.panel.Hold = hold
		nodes, engines = append(nodes, n), append(engines, n.station(n.id("engine"), "fire"))
		all = append(all, engines[i], n.station(n.id("ladder"), "fire"))
	}
	a, b, c := nodes[0], nodes[1], nodes[2]
	chiefA, chiefB := a.visitor("chief"), b.visitor("chief")
	chiefA.Gets(204, "POST /api/links/search", "") // b is found, and c is named
	chiefB.Gets(204, "POST /api/links/search", "")
	acceptFound(t, chiefA, b)
	acceptFound(t, chiefB, a)
	chiefA.Gets(200, "PUT /api/peers/c.example", fmt.Sprintf(`{"key":%q,"sip":"192.168.50.3","groups":["fire"]}`, c.web().Health().Key))
	c.visitor("chief").Gets(200, "PUT /api/peers/a.example", fmt.Sprintf(`{"key":%q,"sip":"192.168.50.1","groups":["fire"]}`, a.web().Health().Key))
	a.linksAre(true)
	press := func(down bool, stations ...*radiocheck.Station) {
		for _, s := range stations {
			s.Board.Hold(board.PTT, down)
		}
	}
	quiet := func() {
		press(false, all...)
		eventually(t, "all is quiet", func() bool {
			return !slices.ContainsFunc(all, func(s *radiocheck.Station) bool { return transmits(s) || s.Panel.Status().Talker != "" })
		})
		time.Sleep(3 * moment) // for the tones of those who were cut off
	}
	heard := func(talker *radiocheck.Station, among ...*radiocheck.Station) {
		t.Helper()
		listeners := slices.DeleteFunc(slices.Clone(among), func(s *radiocheck.Station) bool { return s == talker })
		turn := must(talker.Talk(t.Context(), words(2*time.Second), listeners...))
		for i, h := range turn.Heard {
			if float64(h.Frames) < float64(turn.Frames)*(1-5*air.Loss) {
				t.Fatalf("%s heard %d of the %d frames of %s", listeners[i].Name, h.Frames, turn.Frames, talker.Name)
			}
			if air.Loss == 0 && h.Likeness < radiocheck.Alike {
				misheard(t, "%s heard %s with a likeness of %.2f", listeners[i].Name, talker.Name, h.Likeness)
			}
		}
	}

	press(true, engines...)
	for _, s := range engines {
		lamp(t, s, board.TransmitLamp, true)
	}
	patch(chiefA, "fire", b.id("fire"), c.id("fire"))
	within(t, 10*time.Second, "three live calls are one", func() bool { return oneTalker(all...) != nil })
	quiet()
	for _, s := range engines {
		heard(s, all...)
	}

	press(true, engines[1])
	lamp(t, engines[1], board.TransmitLamp, true)
	raise(engines[2], board.EmergencyKey)
	eventually(t, "the emergency has the floor", func() bool { return oneTalker(all...) == engines[2] })
	for _, s := range all {
		lamp(t, s, board.AlarmLamp, true)
	}
	press(false, engines[1])
	cancel(engines[2])
	for _, n := range nodes {
		n.calms()
	}

	alone, rest := all[2:4], slices.Concat(all[:2], all[4:])
	for _, talking := range [][]*radiocheck.Station{nil, engines[:1], engines[1:2]} { // at the moment of the cut
		quiet()
		if press(true, talking...); talking != nil {
			eventually(t, "one talks", func() bool { return oneTalker(all...) != nil })
		}
		heal := mesh.Cut(2)
		press(true, engines[:2]...)
		within(t, 5*time.Second, "both halves talk", func() bool { return oneTalker(alone...) == engines[1] && oneTalker(rest...) == engines[0] })
		onBoard(t, chiefA, `"apart":["b.example"]`)
		onBoard(t, chiefB, `"apart":["a.example"]`)
		if talking == nil {
			quiet()
			heard(engines[0], rest...)
			heard(engines[1], alone...)
			press(true, engines[:2]...)
			eventually(t, "two talk", func() bool { return transmits(engines[0]) && transmits(engines[1]) })
		}
		heal()
		within(t, 10*time.Second, "they are one call", func() bool { return oneTalker(all...) != nil })
	}
	quiet()
	heard(engines[1], all...)
	if t.Logf("%d frames were lost", mesh.Lost()); (mesh.Lost() > 0) != (air.Loss > 0) {
		t.Error("the link was not as bad as it should be")
	}
}

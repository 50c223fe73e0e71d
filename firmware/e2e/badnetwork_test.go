//go:build system

package e2e

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/rig"
	"keyup/firmware/radiocheck"
)

// acrossTheAir starts a node in vehicle 1. Who is near is plugged into it, and who is far is
// behind vehicle 2, which runs a script to route them.
func acrossTheAir(t *testing.T, air rig.Air, router string) (near, far site) {
	t.Helper()
	mesh := rig.NewMesh(t, 2, air)
	launch(t, mesh.Command(1, binary(), "run", "--data", t.TempDir(), "--plan", writeFile(t, "plan.yaml", crew("talk-limit: 5m")))).Says("Keyup is up")
	rig.Shell(t, `ip route add 192.168.50.1 via 10.0.2.1; ip netns exec v2 sh -ec "echo 1 >/proc/sys/net/ipv4/ip_forward; $1"`, router)
	near = site{t: t, sip: netip.MustParseAddrPort("10.0.1.1:5060"), http: netip.MustParseAddrPort("10.0.1.1:8080")}
	far = site{t: t, sip: netip.MustParseAddrPort("192.168.50.1:5060")}
	far.panel.Hold, far.panel.HotMic = hold, 5*time.Minute
	return near, far
}

// hearsSome waits for two seconds of speech, which may have gaps.
func hearsSome(t *testing.T, talker, listener *radiocheck.Station) {
	t.Helper()
	before := listener.Panel.Status().Reception
	stop := listener.Board.Record(talker.Board.Say(slices.Repeat(words(time.Second).Samples, 60)))
	within(t, 20*time.Second, listener.Name+" hears "+talker.Name, func() bool { return listener.Panel.Status().Reception.Played-before.Played >= 100 })
	now := listener.Panel.Status().Reception
	if t.Logf("%s played %d frames, concealed %d and discarded %d", listener.Name, now.Played-before.Played, now.Lost-before.Lost, now.Discarded-before.Discarded); slices.Max(stop().Samples) < 5000 {
		t.Error("but nothing was to be heard")
	}
}

func TestSystemAMaydayCrossesANetworkThatLosesReordersAndRepeats(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	near, far := acrossTheAir(t, rig.Air{Delay: 5 * time.Millisecond, Jitter: 50 * time.Millisecond, Loss: 0.2, Twice: 0.1},
		`ip -n v1 route add 10.0.2.0/24 via 192.168.50.2`)
	chief, engine := near.station("chief", "fire"), far.newStation("engine", "fire")
	within(t, 20*time.Second, "the engine is ready", func() bool { return engine.Panel.Status().Ready })
	chief.Board.Hold(board.PTT, true)
	hearsSome(t, chief, engine)
	if r := engine.Panel.Status().Reception; r.Lost == 0 || r.Discarded == 0 {
		t.Errorf("the network was kind: %+v", r)
	}
	raise(engine, board.EmergencyKey)
	within(t, 20*time.Second, "the Mayday has the floor", func() bool { return transmits(engine) && !transmits(chief) })
	lamp(t, chief, board.AlarmLamp, true)
	chief.Board.Hold(board.PTT, false)
	chief.Board.Tap(board.SilenceKey)
	hearsSome(t, engine, chief)
}

func TestSystemAPanelWorksThroughNATAndAfterItsAddressChanges(t *testing.T) {
	if !rig.Alone(t) {
		return
	}
	near, far := acrossTheAir(t, rig.Air{}, `nft 'table ip nat { chain out { type nat hook postrouting priority 100; oifname mesh masquerade random; }; }'`)
	chief, engine := near.station("chief", "fire"), far.station("engine", "fire")
	near.station("medic", "fire") // with whom the call goes on meanwhile
	raise(engine, board.EmergencyKey)
	lamp(t, chief, board.AlarmLamp, true)
	chief.Board.Tap(board.SilenceKey)
	hearsSome(t, engine, chief)
	engine.Board.Tap(board.SilenceKey)
	chief.Board.Hold(board.PTT, true)
	hearsSome(t, chief, engine)

	rig.Shell(t, "ip -n v2 addr del 192.168.50.2/24 dev mesh; ip -n v2 addr add 192.168.50.9/24 dev mesh")
	time.Sleep(moment) // for what is in the jitter buffer
	played := engine.Panel.Status().Reception.Played
	within(t, 20*time.Second, "speech is back", func() bool { return engine.Panel.Status().Reception.Played > played })
	if h := near.web().Health(); h.Clients != 3 || h.Emergencies != 1 {
		t.Errorf("the node has %d clients and %d emergencies", h.Clients, h.Emergencies)
	}
}

package e2e

import (
	"cmp"
	"context"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"keyup/board"
	"keyup/firmware/document"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/panel"
	"keyup/firmware/radiocheck"
	"keyup/media/tone"
)

const hold = 200 * time.Millisecond

func raise(s *radiocheck.Station, key board.Role) { s.Board.HoldFor(key, hold+100*time.Millisecond) }

func cancel(s *radiocheck.Station) {
	s.Board.HoldFor(board.SilenceKey, panel.CancelHold+100*time.Millisecond)
}

// A fireground is a chief who is talking, a vehicle whose crew is in danger, and a
// medic who has another group selected.
type fireground struct {
	t                     *testing.T
	chief, vehicle, medic *radiocheck.Station
}

func newFireground(s site) fireground {
	s.panel.Hold, s.panel.HotMic, s.panel.Position = hold, cmp.Or(s.panel.HotMic, 3*time.Second), "47.6062, -122.3321"
	f := fireground{s.t, s.station("chief", "fire"), s.station("vehicle", "fire"), s.station("medic", "staging", "fire")}
	eventually(s.t, "the chief has the floor", func() bool {
		f.chief.Board.Hold(board.PTT, false)
		time.Sleep(moment)
		f.chief.Board.Hold(board.PTT, true)
		time.Sleep(3 * moment)
		on, _ := f.chief.Board.Lit(board.TransmitLamp)
		return on
	})
	return f
}

// alarmed follows the key press.
func (f fireground) alarmed() {
	t := f.t
	t.Helper()
	lamp(t, f.vehicle, board.TransmitLamp, true)
	lamp(t, f.chief, board.TransmitLamp, false)
	for _, s := range []*radiocheck.Station{f.chief, f.medic} {
		lamp(t, s, board.AlarmLamp, true)
		eventually(t, s.Name+" sees who and where", func() bool {
			return text(s.Panel.Status().Emergencies).Find(`(fire: EMERGENCY of vehicle; ALERT from vehicle at 47\.606\d+, -122\.332)`) != ""
		})
		s.Board.Tap(board.SilenceKey)
	}
}

// mayday is the whole of it, from the alarm to the chief's next words.
func (f fireground) mayday() {
	t, speech := f.t, words(time.Second)
	t.Helper()
	f.alarmed()
	stop := f.medic.Board.Record(f.vehicle.Board.Say(speech.Samples))
	time.Sleep(speech.Duration() + moment)
	alike(t, "the medic", speech, stop())
	lamp(t, f.vehicle, board.TransmitLamp, false) // the hot microphone's time is up
	f.cancelled()
	time.Sleep(600 * time.Millisecond) // for the cancel tone to end
	heardWhole(t, speech, f.chief, f.vehicle, f.medic)
}

func (f fireground) cancelled() {
	f.t.Helper()
	f.chief.Board.Hold(board.PTT, false)
	cancel(f.vehicle)
	for _, s := range []*radiocheck.Station{f.vehicle, f.chief, f.medic} {
		lamp(f.t, s, board.AlarmLamp, false)
	}
}

// lose has the kernel drop a fifth of what comes to each socket of this process,
// UDP and TCP alike, until the function returned is called.
func lose() (stop func()) {
	const random, everything = 0xfffff000 + 56, 0xffffffff // SKF_AD_OFF + SKF_AD_RANDOM
	program := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: random},
		{Code: unix.BPF_JMP | unix.BPF_JGT | unix.BPF_K, K: everything / 5, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: everything},
		{Code: unix.BPF_RET | unix.BPF_K},
	}
	eachSocket := func(f func(fd int)) {
		entries, _ := os.ReadDir("/proc/self/fd")
		for _, entry := range entries {
			if fd, _ := strconv.Atoi(entry.Name()); fd > 2 {
				f(fd)
			}
		}
	}
	ctx, cancel := context.WithCancel(context.Background())
	var filtering sync.WaitGroup
	filtering.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) { // for the sockets that are new
			eachSocket(func(fd int) {
				_ = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(program)), Filter: &program[0]})
			})
		}
		eachSocket(func(fd int) { _ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DETACH_FILTER, 0) })
	})
	return func() {
		cancel()
		filtering.Wait()
	}
}

func TestAnEmergencyGetsThroughAFifthOfAllPacketsLost(t *testing.T) {
	n := start(t, crew("talk-limit: 5m"))
	n.panel.HotMic = 5 * time.Minute
	f := newFireground(n.site)
	defer lose()()
	raise(f.vehicle, board.EmergencyKey)
	f.alarmed()
	before := f.medic.Panel.Status().Reception
	stop := f.medic.Board.Record(f.vehicle.Board.Say(slices.Repeat(words(time.Second).Samples, 60)))
	eventually(t, "the medic hears two seconds, with gaps", func() bool {
		now := f.medic.Panel.Status().Reception
		return now.Played-before.Played >= 100 && now.Lost-before.Lost >= 10
	})
	if loudest := slices.Max(stop().Samples); loudest < 5000 {
		t.Fatalf("it peaks at %d", loudest)
	}
	f.cancelled()
	lamp(t, f.vehicle, board.TransmitLamp, false)
}

func TestTheEmergencyKeyCutsTheTalkerOffAndEverybodyHears(t *testing.T) {
	t.Parallel()
	for name, onDemand := range map[string]bool{"pre-established": false, "on demand": true} {
		t.Run(name, func(t *testing.T) {
			n := start(t, crew())
			n.panel.OnDemand = onDemand
			f := newFireground(n.site)
			if f.vehicle.Board.HoldFor(board.EmergencyKey, hold/4); n.Health().Emergencies != 0 {
				t.Fatal("a brush against the key raised it")
			}
			var atMedic []int
			atChief := tones(f.chief, func() { atMedic = tones(f.medic, func() { raise(f.vehicle, board.EmergencyKey) }) })
			if !slices.Contains(atChief, tone.RefusalPitch) || !slices.Contains(atChief, tone.AlarmPitch) || !slices.Contains(atMedic, tone.AlarmPitch) {
				t.Fatalf("the chief heard %v, and the medic %v", atChief, atMedic)
			}
			f.mayday()
		})
	}
}

func TestAnEmergencyOutlastsAKillOfTheNode(t *testing.T) {
	t.Parallel()
	for name, wait := range map[string]time.Duration{"before it is sent": 0, "after it is confirmed": hold + moment} {
		t.Run(name, func(t *testing.T) {
			n := runPlan(t, crew())
			f := newFireground(n.site)
			f.vehicle.Board.Hold(board.EmergencyKey, true)
			time.Sleep(wait)
			n.Kill()
			if heard := tones(f.vehicle, func() { time.Sleep(time.Second) }); !slices.Contains(heard, tone.RefusalPitch) {
				t.Fatalf("with no node, the vehicle heard %v", heard)
			}
			f.vehicle.Board.Hold(board.EmergencyKey, false)
			for _, lit := range []bool{true, false, true} {
				lamp(t, f.vehicle, board.AlarmLamp, lit)
			}
			holds(t, text(f.vehicle.Panel.Status().Emergencies), "not confirmed yet")
			n.restart()
			f.mayday()
		})
	}
}

func TestAnEmergencyOnAScannedGroupTakesTheSpeaker(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	n.panel = document.PanelSettings{Hold: hold}
	medic, chatter, engine := n.station("medic", "staging", "fire"), n.station("ladder", "staging"), n.station("engine", "fire")
	heardWhole(t, words(time.Second), engine, medic) // by scanning

	chatter.Board.Hold(board.PTT, true) // and says nothing
	eventually(t, "the selected group has the speaker", func() bool { return medic.Panel.Status().Talker == "ladder" })
	raise(engine, board.EmergencyKey)
	eventually(t, "the emergency has the speaker", func() bool { return medic.Panel.Status().Talker == "engine" })
	medic.Board.Tap(board.SilenceKey)
	speech := words(time.Second)
	stop := medic.Board.Record(engine.Board.Say(speech.Samples))
	time.Sleep(speech.Duration() + moment)
	alike(t, "the medic", speech, stop())
}

func TestAPerilSoundsUntilSilencedAndOnlyACommanderEndsAnothers(t *testing.T) {
	t.Parallel()
	n := start(t, crew())
	n.panel.Hold = hold
	engine, ladder, chief := n.station("engine", "fire"), n.station("ladder", "fire"), n.station("chief", "fire")
	sounds(t, ladder, func() { raise(engine, board.PerilKey) }, tone.PerilPitch)
	time.Sleep(moment)
	sounds(t, ladder, func() { time.Sleep(2 * time.Second) }, tone.PerilPitch)
	if heard := tones(ladder, func() { cancel(ladder) }); slices.Contains(heard, tone.PerilPitch) || !slices.Contains(heard, tone.RefusalPitch) {
		t.Fatalf("want silence and then a refusal, got %v", heard)
	}
	lamp(t, ladder, board.AlarmLamp, true)
	cancel(chief)
	lamp(t, ladder, board.AlarmLamp, false)
	lamp(t, engine, board.AlarmLamp, false)
}

func text(lines []string) *handset.Message { return &handset.Message{Text: strings.Join(lines, "\n")} }

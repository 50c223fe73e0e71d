package e2e

import (
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"keyup/board"
	"keyup/firmware/e2e/handset"
	"keyup/firmware/radiocheck"
	"keyup/hal/sound"
)

func TestAudioCutInTakesTheFloorAtOnce(t *testing.T) {
	t.Parallel()
	n := start(t, crew("floor: cut-in"))
	chief, engine, medic := n.logOn("chief"), n.logOn("engine"), n.logOn("medic")
	call(t, chief, engine, medic)
	engine.Signal(handset.Request, "")
	engine.Signalled(handset.Granted)
	has(t, chief.Signalled(handset.Revoke), "\x02\x02\x00\x04")
	toldOf(medic, engine)
	chief.Speak(1)
	carries(engine, 2, chief, medic)
}

func TestADualFloorCarriesTheOverridingTalkerAndTheOverridden(t *testing.T) {
	t.Parallel()
	n := start(t, crew("floor: dual"))
	chief, engine, ladder, medic := n.logOn("chief"), n.logOn("engine"), n.logOn("ladder"), n.logOn("medic")
	call(t, engine, chief, ladder, medic)
	ladder.Signal(handset.Request, "")
	ladder.Signalled(handset.QueueInfo)
	ladder.Signal(handset.Release, "")
	const dual = "\x0d\x02\x02\x00" // the Floor Indicator, with bit G
	chief.Signal(handset.Request, "")
	has(t, chief.Signalled(handset.Granted), dual)
	has(t, toldOf(medic, chief), dual)
	carries(chief, 1, engine, medic)
	carries(engine, 2, chief, medic)

	chief.Signal(handset.Release, "")
	has(t, medic.Signalled(handset.Idle), dual)
	chief.Speak(3)
	carries(engine, 4, chief, medic)
}

func TestAMultiTalkerGroupHasItsLimitAndGivesWayToAnEmergency(t *testing.T) {
	t.Parallel()
	n := start(t, crew("floor: multi", "max-talkers: 2", "talks-alone: [vehicle]"))
	engine, ladder, medic, vehicle := n.logOn("engine"), n.logOn("ladder"), n.logOn("medic"), n.logOn("vehicle")
	invite := engine.Call("prearranged", "fire", implicit)
	ladder.Answer()
	medic.Answer()
	dialog := vehicle.Answer()
	expect(t, engine.Final(invite), "200")
	vehicle.Signal(handset.Request, "")
	vehicle.Signalled(handset.QueueInfo)
	vehicle.Signal(handset.Release, "")
	time.Sleep(moment / 10)

	ladder.Signal(handset.Request, "")
	has(t, ladder.Signalled(handset.Granted), "\x0d\x02\x00\x80") // bit I
	has(t, toldOf(medic, ladder), "\x02\x17sip:engine@test.example\x17sip:ladder@test.example")
	carries(engine, 1, ladder, medic, vehicle)
	carries(ladder, 2, engine, medic, vehicle)
	onBoard(t, n.visitor("chief"), `"talkers":[{"id":"engine"},{"id":"ladder"}]`)

	medic.Signal(handset.Request, "")
	medic.Signalled(handset.QueueInfo)
	engine.Signal(handset.Release, "")
	const releaseMultiTalker = 15
	has(t, vehicle.Signalled(releaseMultiTalker), "sip:engine@")
	medic.Signalled(handset.Granted)

	upgrade(vehicle, dialog, handset.Flag("emergency-ind", true))
	ladder.Signalled(handset.Revoke)
	medic.Signalled(handset.Revoke)
	vehicle.Signal(handset.Request, "")
	vehicle.Signalled(handset.Granted)
	onBoard(t, n.visitor("chief"), `"talkers":[{"id":"vehicle"}]`)
}

// hum is a vowel-like sound on a pitch, which the codec carries as it would a voice.
func hum(hertz float64, length time.Duration) sound.Clip {
	c := sound.Clip{Rate: sound.SimRate, Samples: make([]int16, int(length.Seconds()*sound.SimRate))}
	for i := range c.Samples {
		c.Samples[i] = int16(6000 * math.Sin(2*math.Pi*hertz*float64(i)/sound.SimRate))
	}
	return c
}

// together is for how long both pitches sound at once.
func together(c sound.Clip, pitches ...int) (length time.Duration) {
	for piece := range slices.Chunk(c.Samples, c.Rate/50) {
		if !slices.ContainsFunc(pitches, func(hertz int) bool { return level(piece, c.Rate, hertz) < 1500 }) {
			length += 20 * time.Millisecond
		}
	}
	return length
}

func TestOurClientAndABrowserMixTwoTalkers(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"multi", "dual", "multi protected"} {
		t.Run(mode, func(t *testing.T) {
			mode, protected := strings.CutSuffix(mode, " protected")
			n := start(t, crew("floor: "+mode)+map[bool]string{true: allProtected + "gateways: [browser]"}[protected])
			engine, chief, medic := n.station("engine", "fire"), n.station("chief", "fire"), n.station("medic", "fire")
			page := n.page("ladder")
			stop := medic.Board.Record(time.Now())
			var talking sync.WaitGroup
			talk := func(s *radiocheck.Station, hertz float64) {
				talking.Go(func() {
					if _, err := s.Talk(t.Context(), hum(hertz, 2*time.Second)); err != nil {
						t.Error(err)
					}
				})
				lamp(t, s, board.TransmitLamp, true)
			}
			talk(engine, 300)
			talk(chief, 850)
			talking.Wait()
			lamp(t, medic, board.ReceiveLamp, false)
			for who, heard := range map[string]sound.Clip{"the panel": stop(), "the page": page.Heard()} {
				if both := together(heard, 300, 850); both < time.Second || together(heard, 300, 1200) > 200*time.Millisecond {
					t.Errorf("%s played both for %v of %v", who, both, heard.Duration())
				}
			}
		})
	}
}

package radio

import (
	"slices"
	"testing"
	"time"

	"keyup/media/amrwb"
)

func TestAStationIsRelayedWholeInOneBurst(t *testing.T) {
	eitherDetection(t, func(t *testing.T, wired bool) {
		b, words := newBench(t, wired), speech(t, 2*time.Second)
		soft := beep(200*ms, 0) // under the voice level, and before the carrier
		b.wait(5 * time.Second)
		b.receive(false, soft)
		b.receive(true, words[:50])
		b.wait(300 * ms) // flutter, or a pause
		b.receive(true, words[50:])
		b.wait(voiceHang + frame)
		at := place(slices.Concat(soft, words[:50], silence(300*ms), words[50:]), b.sent)
		b.require(at >= 0 && at <= 200*ms && b.presses == 1 && b.releases == 1, "one burst has it all, with little before it")
	})
}

func TestClicksAndAnOffsetTakeNoFloor(t *testing.T) {
	eitherDetection(t, func(t *testing.T, wired bool) {
		b := newBench(t, wired)
		for range 10 {
			b.receive(true, hiss(60*ms))
			b.receive(false, frames(time.Second, func(float64) float64 { return 3000 }))
		}
		b.require(b.presses == 0, "no press")
	})
}

func TestALostFloorIsNotAskedForAgainUntilTheSignalHasDropped(t *testing.T) {
	eitherDetection(t, func(t *testing.T, wired bool) {
		b := newBench(t, wired)
		b.receive(true, hiss(time.Second))
		b.lostFloor()
		b.receive(true, hiss(20*time.Second))
		b.require(b.presses == 1 && b.releases == 1, "one press")
		b.wait(voiceHang)
		b.receive(true, hiss(time.Second))
		b.require(b.presses == 2, "and another for the next station")
	})
}

func TestAStuckSignalFreesTheFloorAndTheTransmitter(t *testing.T) {
	eitherDetection(t, func(t *testing.T, wired bool) {
		b := newBench(t, wired)
		b.receive(true, hiss(defaultTimeOut+2*frame))
		b.require(b.state == stuck && b.releases == 1, "released")
		b.over(speech(t, 2*time.Second)) // during which the radio receives nothing
		b.receive(true, hiss(20*time.Second))
		b.require(b.keyings == 1 && b.presses == 1, "the group is transmitted, and not taken again")
		b.wait(voiceHang)
		b.receive(true, hiss(time.Second))
		b.require(b.presses == 2, "until it has dropped")
	})
}

func TestACarrierThatIsUpAtTheStartTakesNoFloor(t *testing.T) {
	b := newBench(t, true)
	b.carrierAtStart(b.now)
	b.receive(true, silence(defaultTimeOut))
	b.require(b.presses == 0 && b.state == stuck, "stuck")
}

func TestAfterATransmissionATailIsNoStationButOneWordIs(t *testing.T) {
	eitherDetection(t, func(t *testing.T, wired bool) {
		for _, answer := range [][]amrwb.PCM{speech(t, 240*ms), hiss(time.Second), beep(time.Second, 1000)} {
			b := newBench(t, wired)
			b.over(speech(t, 2*time.Second))
			b.receive(true, slices.Concat(speech(t, 400*ms), silence(300*ms), beep(300*ms, 880), silence(time.Second), hiss(300*ms)))
			b.wait(time.Second)
			b.require(b.presses == 0, "echo, beep and squelch are ignored")
			b.receive(true, answer)
			b.wait(2 * time.Second)
			b.require(b.presses == 1 && place(answer, b.sent) >= 0, "the answer is whole")
		}
	})
}

func TestNoBeepAndNoNoiseIsAVoice(t *testing.T) {
	count := func(sound []amrwb.PCM) (n int) {
		for _, f := range sound {
			if level(&f) > 0.02 && isVoice(&f) {
				n++
			}
		}
		return n
	}
	for hertz := 300.0; hertz <= 3000; hertz += 10 {
		if n := count(beep(100*ms, hertz)); n > 0 {
			t.Errorf("%d frames of %v Hz", n, hertz)
		}
	}
	if n := count(hiss(20 * time.Second)); n > 0 {
		t.Errorf("%d frames of noise", n)
	}
	if n := count(speech(t, 2*time.Second)); n < 30 {
		t.Errorf("only %d of 100 frames of speech", n)
	}
}

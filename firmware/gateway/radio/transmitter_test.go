package radio

import (
	"slices"
	"testing"
	"time"
)

func TestSpeechWaitsForTheLeadInAndTheKeyForItsEnd(t *testing.T) {
	b, words := newBench(t, true), speech(t, time.Second)
	b.over(words)
	b.require(place(words, b.air) == defaultLeadIn, "all is on the air, after the lead-in")
	after := time.Duration(len(b.air))*frame - defaultLeadIn - time.Second
	b.require(b.keyings == 1 && after >= 200*ms && after <= 300*ms, "the key outlasts it by the tail")
}

func TestTheKeyFollowsTheFloorThroughGapsAndFromTalkerToTalker(t *testing.T) {
	b, words := newBench(t, true), speech(t, time.Second)
	b.talk("engine", false, nil)
	b.wait(frame)
	b.require(b.keyed, "the floor alone keys")
	b.talk("engine", false, words[:20])
	b.wait(200 * ms) // shorter than the delay, and so must not be swallowed
	b.talk("engine", false, words[20:])
	b.wait(3 * time.Second)
	b.talk("ladder", false, words[:10])
	b.idle()
	b.wait(100 * ms)
	b.over(words[10:])
	b.require(b.keyings == 1, "one keying")
	b.require(place(slices.Concat(words[:20], silence(200*ms), words[20:]), b.air) >= 0, "the pause is kept")
}

func TestTheTimeOutUnkeysWhateverTheFloorSaysAndSpeechOutlastsTheRest(t *testing.T) {
	b, words := newBench(t, true), speech(t, time.Second)
	b.talk("engine", false, nil)
	b.wait(defaultTimeOut)
	b.require(b.keyed, "keyed up to the time-out")
	b.tick(b.now.Add(frame))
	b.require(!b.keyed, "unkeyed, with no frame from the card")
	b.talk("engine", false, words)
	b.wait(restTime - time.Second)
	b.require(!b.keyed && len(b.warnings) == 1, "resting")
	b.wait(2 * time.Second)
	b.require(b.keyings == 2 && place(words, b.air) > 0, "the words follow the rest")
}

func TestAnEmergencyGetsOneFreshTimeOutAndAShortRest(t *testing.T) {
	b := newBench(t, true)
	b.talk("engine", false, silence(defaultTimeOut-time.Second))
	b.talk("medic", true, silence(defaultTimeOut/2))
	b.talk("engine", false, silence(time.Second))
	b.talk("medic", true, silence(defaultTimeOut/2-time.Second))
	b.require(b.keyed && b.keyings == 1, "the time-out began again")
	b.wait(urgentRest)
	b.require(!b.keyed && b.keyings == 1, "but only once")
	b.wait(2 * frame)
	b.require(b.keyed, "the rest is short")

	b = newBench(t, true)
	b.talk("engine", false, silence(defaultTimeOut+100*ms))
	b.require(!b.keyed, "resting")
	b.talk("medic", true, silence(frame))
	b.require(b.keyed, "an emergency ends another's rest")
}

func TestSpeechWaitsForAStationButNotUntilItIsStale(t *testing.T) {
	for wait, onAir := range map[time.Duration]bool{5 * time.Second: true, maxWait: false} {
		b, words := newBench(t, true), speech(t, time.Second)
		b.receive(true, hiss(2*time.Second))
		b.lostFloor()
		b.talk("chief", false, words)
		b.idle()
		b.receive(true, hiss(wait))
		b.require(b.keyings == 0, "the station is not keyed over")
		b.wait(3 * time.Second)
		b.require(place(words, b.air) >= defaultLeadIn == onAir && len(b.warnings) == 0 == onAir, "it is sent, or else a warning given")
	}
}

func TestWhoCutsAStationOffIsNotTakenForItsCopy(t *testing.T) {
	b, words := newBench(t, true), speech(t, 2*time.Second)
	b.receive(true, hiss(500*ms))
	b.lostFloor()
	b.talk("chief", false, words[:50])
	b.carrier = false
	b.over(words[50:])
	b.require(place(words, b.air) >= defaultLeadIn, "the chief is on the air")
}

func TestAnEmergencyKeysOverAStationAndGoesBeforeWhatWaits(t *testing.T) {
	b, mayday := newBench(t, true), speech(t, time.Second)
	b.receive(true, hiss(2*time.Second))
	b.talk("chief", false, beep(5*time.Second, 500))
	b.talk("medic", false, mayday[:5]) // its speech is ahead of the news
	b.talk("medic", true, mayday[5:6])
	b.require(b.keyed && b.releases == 1, "keyed at once")
	b.talk("medic", true, mayday[6:])
	b.idle()
	b.wait(2 * time.Second)
	at := place(mayday, b.air)
	b.require(at >= defaultLeadIn && at <= time.Second, "whole, and not behind the five seconds")
}

func TestAFaultUnkeysAtOnceAndLeavesNothingToBePlayed(t *testing.T) {
	b := newBench(t, true)
	b.talk("engine", true, speech(t, time.Second))
	b.usable = false
	b.talk("engine", true, speech(t, frame))
	b.require(!b.keyed, "unkeyed")
	b.talk("engine", true, speech(t, time.Second))
	b.idle()
	b.usable = true
	b.wait(time.Second)
	b.require(b.keyings == 1, "not keyed again")
}

func TestAnAnswerFromTheGroupDuringTheRepeatersTailIsSent(t *testing.T) {
	b, words := newBench(t, true), speech(t, 600*ms)
	b.over(speech(t, 2*time.Second))
	b.receive(true, slices.Concat(silence(time.Second), beep(100*ms, 900)))
	b.air = nil
	b.talk("ladder", false, words)
	b.require(b.keyed, "the bare carrier is not waited for")
	b.idle()
	b.receive(true, silence(time.Second))
	b.require(place(words, b.air) >= defaultLeadIn, "the answer is whole")
}

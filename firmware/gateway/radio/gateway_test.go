package radio

import (
	"errors"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"keyup/board"
	"keyup/firmware/client"
	"keyup/firmware/mcptt"
	"keyup/hal/gpio"
)

var errLine = errors.New("the chip has gone")

type deadInput struct{ gpio.Input }

func (deadInput) Read() (bool, error) { return false, errLine }

type deadOutput struct{ gpio.Output }

func (deadOutput) Write(bool) error { return errLine }

func TestLinesThatFailAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, err := board.Parse("board", []byte("simulation: {}\nradio: {ptt: {line: A}, carrier: {line: B}}"))
		if err != nil {
			t.Fatal(err)
		}
		h, _ := b.OpenRadio()
		h.Keys[board.RadioCarrier] = gpio.Key{Input: deadInput{h.Keys[board.RadioCarrier]}}
		h.Lamps[board.RadioPTT] = gpio.Lamp{Output: deadOutput{h.Lamps[board.RadioPTT]}}
		var faults sync.Map
		g := Start(h, func(about string, fault error) { faults.Store(about, fault) }, slog.New(slog.DiscardHandler))
		time.Sleep(2 * keyRetry)
		g.Close()
		for _, about := range []string{"radio ptt line", "radio carrier line"} {
			fault, _ := faults.Load(about)
			if err, _ := fault.(error); !errors.Is(err, errLine) {
				t.Errorf("%s: %v", about, fault)
			}
		}
		if g.machine.wired {
			t.Error("voice detection has not taken over")
		}
	})
}

func TestWhatIsLeftOfAPrivateCallStaysOffTheAir(t *testing.T) {
	g, b := &Gateway{}, newBench(t, true)
	for _, kind := range []client.Kind{client.Joined, client.Left} {
		g.told(&b.machine, b.now, client.Event{Kind: kind, Private: true})
	}
	b.talk("", false, speech(t, 500*ms))
	b.require(b.keyings == 0, "not keyed")
	words := speech(t, time.Second)
	b.over(words)
	b.require(place(words, b.air) == defaultLeadIn, "the group's next talker is whole")
}

func TestOnlyThoseWhoDeclaredAreInDangerAndALostLinkFreesTheFloor(t *testing.T) {
	g := &Gateway{works: map[string]bool{}, report: func(string, error) {}}
	changed := func(u mcptt.Urgency, by string) client.Event {
		return client.Event{Kind: client.Changed, Condition: &client.Condition{Urgency: u, By: by}}
	}
	for i, c := range []struct {
		event    client.Event
		talker   string
		inDanger bool
	}{
		{client.Event{Kind: client.Hearing, Talker: "medic"}, "medic", false},
		{changed(mcptt.Emergency, "medic"), "medic", true},
		{changed(mcptt.Emergency, "engine"), "medic", true},
		{client.Event{Kind: client.Hearing, Talker: "chief"}, "chief", false},
		{client.Event{Kind: client.Hearing, Talker: "engine"}, "engine", true},
		{changed(mcptt.Normal, ""), "engine", false},
		{changed(mcptt.Peril, ""), "engine", true},
		{client.Event{Kind: client.Offline}, "", false},
		{client.Event{Kind: client.Hearing, Talker: "chief", Private: true}, "", false},
	} {
		m := &g.machine
		if g.told(m, time.Now(), c.event); m.talker != c.talker || m.inDanger != c.inDanger {
			t.Errorf("after event %d, %q talks; in danger: %v", i, m.talker, m.inDanger)
		}
	}
}

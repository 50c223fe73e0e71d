package access

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"keyup/firmware/document"
	"keyup/firmware/plan"
	"keyup/firmware/server/auth"
	"keyup/storage"
)

const medic = "sip:medic@a.example"

var here, there = netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")

// onTestClock runs f with a running gate, where time passes at once.
func onTestClock(t *testing.T, f func(t *testing.T, g *Gate)) {
	t.Helper()
	store, err := storage.Open(t.TempDir(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	library, _ := document.OpenLibrary(store)
	p, _ := plan.Parse("plan", []byte("domain: a.example\nusers: [{id: medic, secret: right}, {id: chief, secret: right}]"))
	if err := library.Edit("", func(set *document.Set) error { _, err := p.Apply(set); return err }); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		g := Open(Config{Library: library, Save: func([]byte) {}})
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go g.Run(ctx)
		synctest.Wait()
		f(t, g)
	})
}

func TestACodeExpiresAndIsNoTokenBeforeThat(t *testing.T) {
	onTestClock(t, func(t *testing.T, g *Gate) {
		early, _, _ := g.Invite(medic, CodeLife)
		late, _, _ := g.Invite(medic, CodeLife)
		if _, admitted := g.Visitor(typed.Replace(early)); admitted {
			t.Error("a code serves as a cookie")
		}
		time.Sleep(CodeLife - time.Second)
		token, err := g.Redeem(early, here)
		time.Sleep(2 * time.Second)
		if _, tooLate := g.Redeem(late, here); err != nil || !errors.Is(tooLate, auth.ErrWrong) {
			t.Errorf("in time: %v; too late: %v", err, tooLate)
		}
		if v, admitted := g.Visitor(token); !admitted || v.User != medic || len(g.Passes()) != 1 {
			t.Errorf("%+v, with the passes %v", v, g.Passes())
		}
	})
}

func TestAPassLastsWhileItIsUsed(t *testing.T) {
	onTestClock(t, func(t *testing.T, g *Gate) {
		v, _ := g.Check(here, "medic", "right")
		used, unused := g.Admit(v, here), g.Admit(v, here)
		for range 2 {
			time.Sleep(23*time.Hour + time.Minute)
			if _, admitted := g.Visitor(used); !admitted {
				t.Error("a pass in use has ended")
			}
		}
		if _, admitted := g.Visitor(unused); admitted {
			t.Error("a pass has outlasted two idle days")
		}
	})
}

func TestOneUsersLogInsPushNobodyElseOut(t *testing.T) {
	onTestClock(t, func(t *testing.T, g *Gate) {
		chief, _ := g.Check(here, "chief", "right")
		v, _ := g.Check(here, "medic", "right")
		token := g.Admit(chief, here)
		for range maxPasses {
			g.Admit(v, here)
		}
		if _, admitted := g.Visitor(token); !admitted || len(g.Passes()) != maxPerUser+1 {
			t.Errorf("admitted: %v, with %d passes", admitted, len(g.Passes()))
		}
	})
}

func TestAGuesserWaitsButLocksNobodyElseOut(t *testing.T) {
	onTestClock(t, func(t *testing.T, g *Gate) {
		tried := 0
		for range 600 {
			if _, err := g.Check(here, "medic", "wrong"); errors.Is(err, auth.ErrWrong) {
				tried++
			}
			time.Sleep(100 * time.Millisecond)
		}
		if _, err := g.Check(there, "medic", "right"); err != nil || tried != 21 {
			t.Errorf("%d guesses were tried in a minute, and from elsewhere: %v", tried, err)
		}
		time.Sleep(auth.GuessTime)
		if _, err := g.Check(here, "medic", "right"); err != nil {
			t.Errorf("after the wait: %v", err)
		}
	})
}

func TestDamagedPassesAdmitNobody(t *testing.T) {
	for _, stored := range []string{"", "{", "[null]", `[{"idle":"x"}]`} {
		if passes := Open(Config{Stored: []byte(stored)}).Passes(); passes != nil {
			t.Errorf("%s: %v", stored, passes)
		}
	}
}

package loop

import (
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestOrderPanicAndStop(t *testing.T) {
	var got []string
	l := Start(func(err error) { got = append(got, strings.SplitN(err.Error(), "\n", 2)[0]) })
	l.Post(func() { got = append(got, "first") })
	l.Do(func() { panic("second") })
	l.Post(func() { got = append(got, "third") })
	l.Stop()
	if l.Post(func() { got = append(got, "too late") }) {
		t.Error("a stopped loop took an event")
	}
	<-l.Done()
	if want := []string{"first", "panic: second", "third"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAStoppedTimerNeverRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := Start(func(err error) { t.Error(err) })
		defer l.Stop()
		var stopped, kept Timer
		ran := false
		l.Do(func() {
			stopped.Start(l, time.Second, func() { t.Error("ran after Stop") })
			kept.Start(l, time.Second, func() { ran = true })
			time.Sleep(2 * time.Second) // both events are now queued
			stopped.Stop()
		})
		l.Do(func() {
			if !ran || kept.Running() {
				t.Error("the other timer did not run")
			}
		})
	})
}

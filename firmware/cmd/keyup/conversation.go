package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"keyup/firmware/client"
	"keyup/firmware/mcptt"
	"keyup/hal/sound"
	"keyup/media/amrwb"
	"keyup/storage/logs"
)

// A conversation is one run of `keyup talk`.
type conversation struct {
	*talkCommand
	client   *client.Client
	out      *logs.Spool
	recorder *sound.Recorder
	speech   []int16 // what is left to say
	deadline <-chan time.Time

	condition client.Condition
	settled   <-chan time.Time // when the node has had time to say what stands

	online, aliased, available, called, begun, talking, cancelling, finished bool
}

// run stands in for a sound card: one frame each way every 20 ms, however late
// this goroutine is woken.
func (c *conversation) run(ctx context.Context, events <-chan client.Event) error {
	for next := time.Now(); !c.finished; {
		select {
		case e := <-events:
			if err := c.told(e); err != nil {
				return err
			}
		case <-time.After(time.Until(next)):
			c.tick()
			next = next.Add(amrwb.FrameDuration)
		case <-c.settled:
			c.client.Cancel()
			c.cancelling, c.finished = true, c.condition.Quiet()
		case <-c.deadline:
			return c.unsaid()
		case <-ctx.Done():
			return c.unsaid()
		}
	}
	return nil
}

func (c *conversation) unsaid() error {
	switch {
	case c.condition.Pending || c.Emergency && !c.begun:
		return errors.New("stopped before the emergency was confirmed")
	case c.Cancel:
		return errors.New("stopped before the cancellation was confirmed")
	case len(c.speech) > 0 && !c.talking:
		return errors.New("stopped before the floor was granted")
	}
	return nil
}

func (c *conversation) tick() {
	var frame amrwb.PCM
	if c.client.Hear(&frame) && c.recorder != nil {
		c.recorder.Write(frame[:])
	}
	if c.talking && len(c.speech) > 0 {
		frame = amrwb.PCM{}
		c.speech = c.speech[copy(frame[:], c.speech):]
		if c.Ambient {
			c.client.Overhear(frame)
			c.finished = len(c.speech) == 0 && c.For == 0
		} else if c.client.Speak(frame); len(c.speech) == 0 {
			c.client.Release()
		}
	}
}

// settleTime is how long --cancel listens for what stands in the group.
const settleTime = 500 * time.Millisecond

// begin is once the party can be talked to.
func (c *conversation) begin() {
	switch {
	case c.begun:
	case c.Cancel:
		c.settled = time.After(settleTime)
	case c.Ambient:
	case c.Emergency && c.Group != "":
		c.client.Raise(mcptt.Emergency, false, c.Play != "")
	case c.Play != "":
		c.client.Press()
	}
	c.begun = true
}

// told gives up on what the user must put right. Once logged on, it outlasts a
// lost node.
func (c *conversation) told(e client.Event) error {
	failed := false
	switch e.Kind {
	case client.Rejected, client.Refused, client.Revoked, client.Forbidden:
		failed = true
	case client.Offline:
		failed = !c.online
	case client.Unavailable:
		failed = !c.begun
	case client.Online:
		c.loggedOn()
	case client.Aliased:
		if failed, c.aliased = !c.aliased && e.Why != "", true; !failed {
			c.start()
		}
	case client.Available:
		c.available = true
		c.start()
	case client.Ringing:
		c.client.Answer()
	case client.Joined:
		if e.Private && c.Group == "" {
			c.begin()
		}
	case client.Left:
		c.finished = c.finished || e.Private && c.Group == ""
		failed = c.finished && e.Why != ""
	case client.Granted:
		c.talking = true
	case client.Sent:
		if c.For == 0 {
			c.deadline = time.After(tailTime)
		}
	case client.Changed:
		c.condition = *e.Condition
		c.finished = c.finished || c.cancelling && !c.condition.Cancelling
	default:
	}
	if failed {
		return errors.New(e.String())
	}
	fmt.Fprintln(c.out, printable(e.String()))
	return nil
}

func (c *conversation) loggedOn() {
	if c.online {
		return
	}
	if c.online = true; c.For > 0 {
		c.deadline = time.After(c.For)
	}
	c.start()
}

// tailTime keeps a BYE from overtaking the last frame, which goes by another port.
const tailTime = 60 * time.Millisecond

// start waits for the aliases, so that the first word is said as one.
func (c *conversation) start() {
	if !c.online || c.Alias != nil && !c.aliased || c.called {
		return
	}
	switch how := (client.Calling{Emergency: c.Emergency}); {
	case c.Group != "":
		if c.available {
			c.begin()
		}
		return
	case c.Ambient:
		c.client.Listen(c.Call[0], c.Play != "")
	case len(c.Call) == 1:
		c.client.Call(c.Call[0], how)
	case len(c.Call) > 1:
		c.client.CallFirst(c.Call, how)
	default:
		c.client.Gather(c.AdHoc, c.Criteria, c.Emergency)
	}
	c.called = true
}

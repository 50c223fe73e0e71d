package radio

import (
	"context"
	"time"

	"keyup/board"
	"keyup/firmware/soundcard"
	"keyup/hal/gpio"
	"keyup/media/amrwb"
)

// keyRetry is how long a PTT line that has failed is only driven off.
const keyRetry = 5 * time.Second

// attach gives each device a goroutine, so that none can delay another.
func (g *Gateway) attach(ctx context.Context) {
	card := g.hardware.Sound
	carrier, wired := g.hardware.Keys[board.RadioCarrier]
	if g.machine.wired = wired; wired {
		g.workers.Go(func() { g.watchCarrier(ctx, carrier) })
	}
	g.workers.Go(func() { g.driveKey(ctx, g.hardware.Lamps[board.RadioPTT]) })
	g.workers.Go(func() { soundcard.Capture(ctx, card, g.reporter(inputFault), g.capture) })
	g.workers.Go(func() { soundcard.Play(ctx, card, g.reporter(outputFault), func() func(*amrwb.PCM) { return g.play }) })
}

func (g *Gateway) reporter(part string) func(error) {
	return func(err error) { g.step(func(*machine, time.Time) { g.setFault(part, err) }) }
}

func (g *Gateway) capture(frame amrwb.PCM) {
	g.step(func(m *machine, now time.Time) { m.capture(now, &frame) })
}

func (g *Gateway) play(frame *amrwb.PCM) {
	c := g.client.Load()
	speech := c != nil && c.Hear(frame)
	g.step(func(m *machine, now time.Time) { m.play(now, frame, speech && !g.call.private) })
}

// watchCarrier falls back on voice detection if the line fails.
func (g *Gateway) watchCarrier(ctx context.Context, line gpio.Key) {
	err := line.Watch(ctx, func(state gpio.KeyState) {
		g.step(func(m *machine, now time.Time) {
			if m.carrier = state != gpio.Up; state == gpio.Stuck {
				m.carrierAtStart(now)
			}
		})
	})
	if err != nil {
		g.step(func(m *machine, _ time.Time) {
			m.wired = false
			g.setFault(carrierFault, err)
		})
	}
}

// driveKey has the line follow the machine, whose clock it also is.
func (g *Gateway) driveKey(ctx context.Context, line gpio.Lamp) {
	clock := time.NewTicker(amrwb.FrameDuration)
	defer clock.Stop()
	report := g.reporter(keyFault)
	var failedAt time.Time
	for sure := false; ; {
		var on bool
		g.step(func(m *machine, _ time.Time) { on = m.keyed && ctx.Err() == nil })
		if on != g.lineOn.Load() || !sure {
			if err := line.Light(on); err != nil {
				sure, failedAt = false, time.Now()
				report(err)
				time.Sleep(amrwb.FrameDuration) // since each step asks again
			} else if g.lineOn.Store(on); !sure && time.Since(failedAt) > keyRetry {
				sure = true
				report(nil)
			}
		}
		select {
		case <-ctx.Done():
			g.lineOn.Store(line.Light(false) != nil)
			return
		case <-g.rekey:
		case <-clock.C:
		}
	}
}

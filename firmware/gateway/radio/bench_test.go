package radio

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"keyup/firmware/document"
	"keyup/media/amrwb"
)

const (
	ms    = time.Millisecond
	frame = amrwb.FrameDuration
)

func frames(d time.Duration, sample func(t float64) float64) []amrwb.PCM {
	all := make([]amrwb.PCM, d/frame)
	for i := range len(all) * amrwb.FrameSamples {
		all[i/amrwb.FrameSamples][i%amrwb.FrameSamples] = int16(sample(float64(i) / amrwb.SampleRate))
	}
	return all
}

func silence(d time.Duration) []amrwb.PCM { return make([]amrwb.PCM, d/frame) }

// hiss is noise that has lost its highs, as in a radio.
func hiss(d time.Duration) []amrwb.PCM {
	random, last := rand.New(rand.NewPCG(1, 2)), 0.0
	return frames(d, func(float64) float64 {
		last = 0.6*last + 3000*random.NormFloat64()
		return last
	})
}

// beep has some noise with it.
func beep(d time.Duration, pitches ...float64) []amrwb.PCM {
	random := rand.New(rand.NewPCG(3, 4))
	return frames(d, func(t float64) (sum float64) {
		for _, hertz := range pitches {
			sum += 8000 * math.Sin(2*math.Pi*hertz*t)
		}
		return sum + 300*random.NormFloat64()
	})
}

// speech is the radio check's phrase from its first loud frame, over and over.
func speech(t *testing.T, d time.Duration) (all []amrwb.PCM) {
	t.Helper()
	file, _ := os.ReadFile("../../radiocheck/phrase.amr")
	coded, err := amrwb.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for samples := range slices.Chunk(amrwb.DecodeAll(coded), amrwb.FrameSamples) {
		if f := amrwb.PCM(samples); all != nil || level(&f) > 0.02 {
			all = append(all, f)
		}
	}
	return slices.Repeat(all, int(d/frame)/len(all)+1)[:d/frame]
}

// A bench works a machine frame by frame on a simulated clock, and notes what it does.
type bench struct {
	machine
	t   *testing.T
	now time.Time

	air, sent         []amrwb.PCM // one for each frame keyed; and spoken to the group
	keyings           int
	presses, releases int
	warnings          []string
	wasKeyed          bool
}

func newBench(t *testing.T, wired bool) *bench {
	b := &bench{t: t, now: time.Unix(1e9, 0)}
	b.configure(document.RadioSettings{})
	b.usable, b.wired = true, wired
	return b
}

// step is one frame from the group, or nil, and one from the radio. It returns the radio's.
func (b *bench) step(group *amrwb.PCM, radio amrwb.PCM) (out amrwb.PCM) {
	if b.now = b.now.Add(frame); group != nil {
		out = *group
	}
	b.capture(b.now, &radio)
	b.play(b.now, &out, group != nil)
	if b.keyed && !b.wasKeyed {
		b.keyings++
	}
	if b.wasKeyed = b.keyed; b.keyed {
		b.air = append(b.air, out)
	}
	for _, a := range b.output() {
		switch a.kind {
		case press:
			b.presses++
		case speak:
			b.sent = append(b.sent, *a.frame)
		case release:
			b.releases++
		case warn:
			b.warnings = append(b.warnings, a.why)
		}
	}
	return out
}

func (b *bench) wait(d time.Duration) { b.receive(false, silence(d)) }

func (b *bench) receive(carrier bool, sound []amrwb.PCM) {
	b.carrier = carrier
	for _, f := range sound {
		b.step(nil, f)
	}
}

// talk leaves the floor taken, and the carrier as it is.
func (b *bench) talk(talker string, inDanger bool, sound []amrwb.PCM) {
	b.floor(b.now, talker, inDanger)
	for _, f := range sound {
		b.step(&f, amrwb.PCM{})
	}
}

func (b *bench) idle() { b.floor(b.now, "", false) }

// over is a whole transmission, up to the unkeying.
func (b *bench) over(sound []amrwb.PCM) {
	b.talk("engine", false, sound)
	for b.idle(); b.keyed; {
		b.wait(frame)
	}
}

func (b *bench) require(ok bool, what string) {
	b.t.Helper()
	if !ok {
		b.t.Fatalf("not so: %s; keyed: %v, keyings: %d, presses: %d, releases: %d, state: %d, warnings: %q",
			what, b.keyed, b.keyings, b.presses, b.releases, b.state, b.warnings)
	}
}

// place is how far into all the whole of part begins, or negative.
func place(part, all []amrwb.PCM) time.Duration {
	for at := range len(all) - len(part) + 1 {
		if slices.Equal(all[at:at+len(part)], part) {
			return time.Duration(at) * frame
		}
	}
	return -1
}

func eitherDetection(t *testing.T, test func(t *testing.T, wired bool)) {
	t.Helper()
	t.Run("carrier", func(t *testing.T) { test(t, true) })
	t.Run("voice", func(t *testing.T) { test(t, false) })
}

package radiocheck

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"keyup/firmware/mcptt"
	"keyup/firmware/node"
	"keyup/hal/sound"
	"keyup/media/amrwb"
)

const maxCrew = 3

// Attempts bounds how often something is said, if a Witness sees the machine stall each time.
const Attempts = 3

// phrase is "Radio check, one, two, three, four", spoken by eSpeak NG.
//
//go:embed phrase.amr
var phrase []byte

// Phrase is what a simulated crew says.
func Phrase() sound.Clip {
	frames, _ := amrwb.ReadFile(phrase) // a test reads it too
	return Speech(sound.Clip{Rate: amrwb.SampleRate, Samples: amrwb.DecodeAll(frames)})
}

// Run has the node's panel and a crew from its group talk in turn. It prints the
// results and saves what each one heard in dir.
func Run(ctx context.Context, n *node.Node, dir string, out io.Writer) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	stations, err := muster(ctx, n)
	for _, s := range stations[1:] {
		defer s.Panel.Close()
	}
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\nRadio check on %s, with a simulated crew\n\n", stations[0].Panel.Status().Group)
	const row = "%-14v %-14v %12v %14v %14v\n"
	fmt.Fprintf(out, row, "floor held by", "heard by", "frames", "key to grant", "mouth to ear")
	var faults []error
	tapes, speech := map[string][]int16{}, Phrase()
	for i, talker := range stations {
		listeners := slices.Delete(slices.Clone(stations), i, i+1)
		turn, err := talker.sayUntilClear(ctx, speech, listeners, out)
		if err != nil {
			return err
		}
		for j, h := range turn.Heard {
			name := listeners[j].Name
			fmt.Fprintf(out, row, h.Talker, name, fmt.Sprint(h.Frames, " of ", turn.Frames), inMilliseconds(turn.Grant), inMilliseconds(h.MouthToEar))
			if tapes[name] = append(tapes[name], h.Sound.Samples...); h.Talker != talker.Name || h.Frames != turn.Frames || h.Likeness < Alike {
				faults = append(faults, fmt.Errorf("%s did not hear %s whole (likeness %.2f)", name, talker.Name, h.Likeness))
			}
		}
	}
	for name, tape := range tapes {
		faults = append(faults, os.WriteFile(filepath.Join(dir, url.PathEscape(name)+".wav"), sound.Clip{Rate: sound.SimRate, Samples: tape}.WAV(), 0o644))
	}
	if at := slices.IndexFunc(faults, func(err error) bool { return err != nil }); at >= 0 {
		return faults[at]
	}
	fmt.Fprintf(out, "\nRadio check passed. What each one heard is in %s\n\n", dir)
	return nil
}

// sayUntilClear is Talk, and again if every frame came but a stall of the machine marred the sound.
func (s *Station) sayUntilClear(ctx context.Context, speech sound.Clip, listeners []*Station, out io.Writer) (Turn, error) {
	witness := NewWitness()
	defer witness.Close()
	for attempt := 1; ; attempt++ {
		began := time.Now()
		turn, err := s.Talk(ctx, speech, listeners...)
		lost := slices.ContainsFunc(turn.Heard, func(h Hearing) bool { return h.Frames != turn.Frames })
		marred := slices.ContainsFunc(turn.Heard, func(h Hearing) bool { return h.Likeness < Alike })
		stall := witness.Stall(began)
		if err != nil || lost || !marred || stall == 0 || attempt == Attempts {
			return turn, err
		}
		fmt.Fprintf(out, "This machine stalled for %s, so %s says it again.\n", inMilliseconds(stall), s.Name)
	}
}

func inMilliseconds(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

// muster returns the node's own station and then the crew's, even with an error.
func muster(ctx context.Context, n *node.Node) ([]*Station, error) {
	set := n.Library.Current()
	stations := []*Station{{Name: mcptt.Name(set.PanelUser, set.Domain), Panel: n.Panel, Board: n.Sim}}
	if set.PanelUser == "" {
		return stations, errors.New("the plan names no panel")
	}
	if err := stations[0].AwaitReady(ctx); err != nil {
		return stations, err
	}
	group := n.Panel.Status().Group
	for _, m := range set.Groups[mcptt.ID(group, set.Domain)].Members {
		if _, hash := set.Login(m.ID); hash == "" || m.ID == set.PanelUser || m.ReceiveOnly || len(stations) > maxCrew {
			continue
		}
		s, err := NewStation(mcptt.Name(m.ID, set.Domain), n.Login(m.ID), []string{group}, set.Panel, slog.New(slog.DiscardHandler))
		if err != nil {
			return stations, err
		}
		stations = append(stations, s)
		if err := s.AwaitReady(ctx); err != nil {
			return stations, err
		}
	}
	if len(stations) == 1 {
		return stations, fmt.Errorf("group %s has nobody to talk to", group)
	}
	return stations, nil
}

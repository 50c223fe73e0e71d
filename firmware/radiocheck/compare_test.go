package radiocheck

import (
	"slices"
	"testing"

	"keyup/hal/sound"
)

func TestShareFindsSpeechAtAnyOffsetAndNothingElse(t *testing.T) {
	speech := Speech(sound.Clip{Rate: sound.SimRate, Samples: Phrase().Samples[:sound.SimRate/2]})
	for offset := range sound.SimRate / compareRate {
		if share := Share(speech, sound.Clip{Rate: speech.Rate, Samples: append(make([]int16, 100+offset), speech.Samples...)}); share < 1 {
			t.Errorf("at %d: %.2f", offset, share)
		}
	}
	backwards := sound.Clip{Rate: speech.Rate, Samples: slices.Clone(speech.Samples)}
	if slices.Reverse(backwards.Samples); Share(speech, backwards) > 0.3 || Share(speech, sound.Clip{Rate: speech.Rate}) != 0 {
		t.Errorf("backwards: %.2f", Share(speech, backwards))
	}
}

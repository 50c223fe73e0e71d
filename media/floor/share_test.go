package floor

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// Whatever is asked in whatever order: the limit holds, nobody talks without a Floor Granted,
// somebody in danger is heard within the grace, and the floor ends idle.
func TestASharedFloorKeepsItsLimitAndIsNeverStuck(t *testing.T) {
	for seed := range uint64(300) {
		r, now, config := rand.New(rand.NewPCG(seed, 1)), time.Unix(1000, 0), DefaultServerConfig()
		config.Mode, config.MaxTalkers, config.T2 = Mode(seed%4), 3, 5*time.Second
		s, all, granted, most := NewServer(config), make([]*Participant, 6), map[*Participant]bool{}, 0
		join := func(i int) {
			all[i] = &Participant{MaxPriority: uint8(r.IntN(3)), Queueing: r.IntN(4) > 0, MayPreempt: r.IntN(2) > 0, MayShare: r.IntN(5) > 0, Rank: uint8(r.IntN(8) / 7)}
			s.Join(now, all[i], r.IntN(3) == 0)
		}
		for i := range all {
			join(i)
		}
		s.Open(now, nil)
		for range 2000 {
			switch i := r.IntN(len(all)); r.IntN(12) {
			case 0, 1, 2:
				s.Receive(now, all[i], &Message{Type: Request})
			case 3, 4:
				s.Receive(now, all[i], &Message{Type: Release})
			case 5:
				s.Leave(now, all[i])
				join(i)
			case 6:
				all[i].Rank = uint8(r.IntN(4) / 3)
				s.Review(now, all[i])
			case 7:
				advance(&now, "200ms", s)
			default:
				s.Media(now, all[i])
			}
			for _, send := range s.Sends() {
				granted[send.To] = granted[send.To] || send.Message.Type == Granted
			}
			talkers := s.Talkers()
			for _, p := range talkers {
				if !granted[p] || !slices.Contains(all, p) || slices.Contains(s.queue, p) {
					t.Fatalf("seed %d: %+v talks", seed, p)
				}
			}
			for p := range granted {
				granted[p] = slices.Contains(talkers, p)
			}
			most = max(most, len(talkers))
		}
		if want := map[Mode]int{Single: 1, CutIn: 1, Dual: 2, Multi: 3}[config.Mode]; most != want {
			t.Errorf("seed %d: %d talked at once, want %d", seed, most, want)
		}

		mayday := &Participant{Rank: 2}
		s.Join(now, mayday, true)
		if advance(&now, UrgentGrace.String(), s); !slices.Equal(s.Talkers(), []*Participant{mayday}) {
			t.Fatalf("seed %d: after a Mayday the talkers are %+v", seed, s.Talkers())
		}
		if advance(&now, "1m", s); s.Talkers() != nil || len(s.queue) > 0 {
			t.Fatalf("seed %d: the floor is stuck", seed)
		}
	}
}

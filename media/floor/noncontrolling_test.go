package floor

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// A patchWorld is a temporary group's call. Only the links between the servers are bad.
type patchWorld struct {
	world
	groups []*constituent
	twoFor time.Duration // how long two radios of the one call have been talking at once
}

type constituent struct {
	*Server
	radios   []*radio
	up, down *Participant // the two ends of its link; nil while it is split off
	hearsAt  time.Time    // when its SIP has caught up with the merge
}

func (w *patchWorld) merge(g *constituent) {
	g.up, g.down = &Participant{}, &Participant{Constituent: true}
	g.hearsAt = w.now.Add(time.Duration(w.rand.IntN(800)) * time.Millisecond)
	w.server.Join(w.now, g.down, false)
	g.Merge(w.now, g.up)
}

func (w *patchWorld) split(g *constituent) {
	w.server.Leave(w.now, g.down)
	g.Leave(w.now, g.up)
	g.up, g.down = nil, nil
}

// cross passes a message through the wire format, to the link as it was.
func (w *patchWorld) cross(g *constituent, m Message, to *Server, by *Participant) {
	read, err := Unmarshal(m.Marshal())
	if err != nil {
		w.t.Fatal(err)
	}
	link := g.up
	w.carry(&radio{}, func() {
		if g.up == link && (to == w.server || !w.now.Before(g.hearsAt)) {
			to.Receive(w.now, by, &read[0])
		}
	})
}

func (w *patchWorld) pass() {
	for _, send := range w.server.Sends() {
		if at := slices.IndexFunc(w.groups, func(g *constituent) bool { return g.down == send.To }); at >= 0 {
			w.cross(w.groups[at], send.Message, w.groups[at].Server, w.groups[at].up)
		}
	}
	for _, g := range w.groups {
		for _, send := range g.Sends() {
			switch at := slices.IndexFunc(g.radios, func(r *radio) bool { return &r.Participant == send.To }); {
			case at >= 0 && send.Message.Has(FieldTrack):
				w.t.Fatalf("a client gets Track Info in %v", send.Message.Type)
			case at >= 0:
				g.radios[at].client.Receive(w.now, &send.Message)
			case send.To == g.up:
				w.cross(g, send.Message, w.server, g.down)
			}
		}
	}
}

func due(deadline, now time.Time) bool { return !deadline.IsZero() && !deadline.After(now) }

func (w *patchWorld) run(d time.Duration, each func(*constituent, *radio)) {
	for end := w.now.Add(d); w.now.Before(end); w.now = w.now.Add(step) {
		transit := w.transit
		w.transit = nil
		for _, d := range transit {
			if d.at.After(w.now) {
				w.transit = append(w.transit, d)
			} else {
				d.do()
			}
		}
		if due(w.server.Deadline(), w.now) {
			w.server.Tick(w.now)
		}
		talking := 0
		for _, g := range w.groups {
			if due(g.Deadline(), w.now) {
				g.Tick(w.now)
			}
			if g.Lost() {
				w.split(g)
			}
			for _, r := range g.radios {
				if each(g, r); w.operate(g, r) && g.up != nil {
					talking++
				}
			}
		}
		if w.pass(); talking < 2 {
			w.twoFor = 0
		} else if w.twoFor += step; w.twoFor > claimTime+2*w.config.T3 {
			w.t.Fatalf("two talkers for %v", w.twoFor)
		}
	}
}

func (w *patchWorld) allHear(user string) bool {
	return !slices.ContainsFunc(w.groups, func(g *constituent) bool { return g.Talker() == nil || g.Talker().UserID != user })
}

// operate reports whether the radio is talking.
func (w *patchWorld) operate(g *constituent, r *radio) bool {
	if due(r.client.Deadline(), w.now) {
		r.client.Tick(w.now)
	}
	sends, _ := r.client.Output()
	for _, m := range sends {
		g.Receive(w.now, &r.Participant, &m)
	}
	if r.client.State() != HasPermission {
		return false
	}
	r.client.Spoke()
	g.Media(w.now, &r.Participant)
	if down := g.down; down != nil && g.Talker() == &r.Participant {
		w.carry(r, func() { w.server.Media(w.now, down) })
	}
	return true
}

func TestMergesAndSplitsOnBadLinksLeaveOneTalkerAndNoStuckFloor(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := &patchWorld{world: world{t: t, rand: rand.New(rand.NewPCG(seed, 1)), now: time.Unix(1000, 0), config: DefaultServerConfig()}}
			w.server = NewServer(w.config)
			w.server.Open(w.now, nil)
			w.loss, w.delay = float64(seed%4)/10, time.Duration(seed%5)*50*time.Millisecond
			for i := range 3 {
				g := &constituent{Server: NewServer(w.config)}
				for j := range 3 {
					r := &radio{Participant: Participant{UserID: fmt.Sprint("u", i, j), MaxPriority: uint8(w.rand.IntN(3)), Queueing: w.rand.IntN(4) > 0, MayPreempt: w.rand.IntN(2) > 0}}
					r.client.Queueing, g.radios = r.Queueing, append(g.radios, r)
					g.Join(w.now, &r.Participant, false)
				}
				g.Open(w.now, nil)
				w.groups = append(w.groups, g)
			}
			w.run(time.Minute, func(g *constituent, r *radio) {
				switch n := w.rand.IntN(3000); {
				case n < 15:
					r.client.Press(w.now)
				case n < 30:
					r.client.Release(w.now)
				case n < 40 && g.up == nil:
					w.merge(g)
				case n == 40 && g.up != nil:
					w.split(g)
				}
			})

			// The links heal with some keys still down. Then all let go.
			w.loss, w.delay = 0, 0
			w.run(10*time.Second, func(g *constituent, _ *radio) {
				if g.up == nil {
					w.merge(g)
				}
			})
			if w.twoFor > 0 {
				t.Fatal("two talkers on good links")
			}
			if talker := w.server.Talker(); talker != nil && w.now.Sub(w.server.t2.due) > time.Second-w.config.T2 && !w.allHear(talker.UserID) {
				t.Fatalf("not every group knows that %s is talking", talker.UserID)
			}
			w.run(10*time.Second, func(_ *constituent, r *radio) { r.client.Release(w.now) })
			for _, g := range w.groups {
				for _, r := range g.radios {
					if w.server.Talker() != nil || g.Talker() != nil {
						t.Fatalf("stuck floor: %+v above and %+v below, with every key up", w.server.Talker(), g.Talker())
					}
					r.client.Press(w.now)
					w.run(200*time.Millisecond, func(*constituent, *radio) {})
					if r.client.State() != HasPermission || !w.allHear(r.UserID) {
						t.Fatalf("%s cannot have the floor of all groups", r.UserID)
					}
					w.run(300*time.Millisecond, func(_ *constituent, r *radio) { r.client.Release(w.now) })
				}
			}
		})
	}
}

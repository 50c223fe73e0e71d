package floor

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

const step = 20 * time.Millisecond

// A world is one call on a bad network. Its referee sees only what crosses the
// wire, and judges the server by the standard's rules for ending a grant.
type world struct {
	t       *testing.T
	rand    *rand.Rand
	now     time.Time
	config  ServerConfig
	server  *Server
	radios  []*radio
	transit []delivery
	loss    float64
	delay   time.Duration

	holder    *radio // by the last Floor Granted
	released  bool
	lastSign  time.Time // of the holder's life
	revokedAt time.Time
	grantedAt time.Time
	grants    int
}

type radio struct {
	Participant
	client  Client
	gone    bool      // has left the call
	dead    bool      // has lost power without leaving
	deluded time.Time // since when it has been talking without the floor
}

type delivery struct {
	at time.Time
	do func()
}

func (w *world) carry(r *radio, do func()) {
	for range 1 + w.rand.IntN(20)/19 { // sometimes twice
		if w.rand.Float64() >= w.loss {
			at := w.now.Add(time.Duration(w.rand.Int64N(int64(w.delay) + 1)))
			w.transit = append(w.transit, delivery{at, func() {
				if !r.gone {
					do()
				}
			}})
		}
	}
}

func (w *world) join() {
	r := &radio{Participant: Participant{
		UserID: fmt.Sprint("u", len(w.radios)), MaxPriority: uint8(w.rand.IntN(3)),
		Queueing: w.rand.IntN(4) > 0, MayPreempt: w.rand.IntN(2) > 0,
	}}
	r.client.Queueing = r.Queueing
	w.radios = append(w.radios, r)
	w.server.Join(w.now, &r.Participant, false)
	w.referee()
}

func (w *world) leave(r *radio) {
	r.gone = true
	w.server.Leave(w.now, &r.Participant)
	w.referee()
}

// referee passes on what the server has to send.
func (w *world) referee() {
	for _, send := range w.server.Sends() {
		r := w.radios[slices.IndexFunc(w.radios, func(r *radio) bool { return &r.Participant == send.To })]
		switch m := send.Message; {
		case r.gone:
			w.t.Fatalf("%v sent to %s, who has left", m.Type, r.UserID)
		case m.Type == Granted && r != w.holder:
			w.endGrant()
			w.holder, w.lastSign, w.grantedAt = r, w.now, w.now
			w.grants++
		case m.Type == Idle && w.holder != nil:
			w.endGrant()
		case m.Type == Revoke && r == w.holder && w.revokedAt.IsZero():
			w.revokedAt = w.now
		case m.Type == Taken && (w.holder == nil || m.GrantedParty != w.holder.UserID):
			w.t.Fatalf("Floor Taken names %s, who was not granted", m.GrantedParty)
		}
		w.carry(r, func() { r.client.Receive(w.now, &send.Message) })
	}
	if talker := w.server.Talker(); (talker == nil) != (w.holder == nil) || talker != nil && talker != &w.holder.Participant {
		w.t.Fatalf("the relay would forward %+v, but the wire says %+v", talker, w.holder)
	}
}

func (w *world) endGrant() {
	over := w.holder == nil || w.released || w.holder.gone || w.now.Sub(w.lastSign) >= w.config.T1 ||
		!w.revokedAt.IsZero() && w.now.Sub(w.revokedAt) >= w.config.T3
	if !over {
		w.t.Fatalf("two talkers: the floor moved on while %s still held it", w.holder.UserID)
	}
	w.holder, w.released, w.revokedAt = nil, false, time.Time{}
}

func (w *world) run(d time.Duration, each func(*radio)) {
	for end := w.now.Add(d); w.now.Before(end); w.now = w.now.Add(step) {
		transit := w.transit
		w.transit = nil
		for _, d := range transit {
			if d.at.After(w.now) {
				w.transit = append(w.transit, d)
			} else {
				d.do()
				w.referee()
			}
		}
		if due(w.server.Deadline(), w.now) {
			w.server.Tick(w.now)
			w.referee()
		}
		for _, r := range w.radios {
			if !r.gone && !r.dead {
				each(r)
				w.operate(r)
			}
		}
		if limit := w.config.T1 + w.config.T2 + w.config.T3 + time.Second; w.holder != nil && w.now.Sub(w.grantedAt) > limit {
			w.t.Fatalf("stuck floor: %s has held it for %v", w.holder.UserID, w.now.Sub(w.grantedAt))
		}
	}
}

func (w *world) operate(r *radio) {
	if due(r.client.Deadline(), w.now) {
		r.client.Tick(w.now)
	}
	if r.client.State() != HasPermission || r == w.holder || w.loss > 0 {
		r.deluded = w.now
	} else if w.now.Sub(r.deluded) > 3*time.Second {
		w.t.Fatalf("two talkers: %s goes on without the floor", r.UserID)
	}
	if r.client.State() == HasPermission {
		r.client.Spoke()
		w.carry(r, func() {
			if r == w.holder {
				w.lastSign = w.now
			}
			w.server.Media(w.now, &r.Participant)
		})
	}
	sends, _ := r.client.Output()
	for _, m := range sends {
		w.carry(r, func() {
			w.released = w.released || m.Type == Release && r == w.holder
			w.server.Receive(w.now, &r.Participant, &m)
		})
	}
}

func TestNeverTwoTalkersAndNeverAStuckFloor(t *testing.T) {
	for seed := range uint64(150) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			w := &world{t: t, rand: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1000, 0), config: DefaultServerConfig()}
			w.config.T2, w.config.QueueDepth = 5*time.Second, 3
			w.server = NewServer(w.config)
			w.loss, w.delay = float64(seed%5)/10, time.Duration(seed%7)*100*time.Millisecond
			for range 5 {
				w.join()
			}
			w.server.Open(w.now, nil)
			w.referee()

			w.run(time.Minute, func(r *radio) {
				switch n := w.rand.IntN(3000); {
				case n < 30:
					r.client.Press(w.now)
				case n < 45:
					r.client.Release(w.now)
				case n == 45:
					w.leave(r)
					w.join()
				case n == 46:
					r.dead = true
					w.join()
				}
			})
			if w.grants == 0 {
				t.Fatal("nobody ever talked")
			}

			// The network heals with some keys still down. Then all let go.
			w.loss, w.delay = 0, 0
			w.run(10*time.Second, func(*radio) {})
			w.run(30*time.Second, func(r *radio) { r.client.Release(w.now) })
			if w.holder != nil {
				t.Fatalf("stuck floor: %s holds it with every key up", w.holder.UserID)
			}
			for _, r := range w.radios {
				if r.gone || r.dead {
					continue
				}
				r.client.Press(w.now)
				if w.run(100*time.Millisecond, func(*radio) {}); r.client.State() != HasPermission || w.holder != r {
					t.Fatalf("stuck floor: %s cannot have it", r.UserID)
				}
				w.run(200*time.Millisecond, func(r *radio) { r.client.Release(w.now) })
			}
		})
	}
}

package floor

import "slices"

// Queue is who waits, the next first. It holds until the next call, and must not be changed.
func (s *Server) Queue() []*Participant { return s.queue }

// enqueue files a request. A repeat at the same priority keeps its place.
func (s *Server) enqueue(p *Participant, priority uint8) {
	was := slices.Index(s.queue, p)
	if was >= 0 && p.weight == p.weigh(priority) {
		s.sendPositions(s.queue[was : was+1])
		return
	}
	if was >= 0 {
		s.queue = slices.Delete(s.queue, was, was+1)
	}
	p.priority, p.weight = priority, p.weigh(priority)
	at := slices.IndexFunc(s.queue, func(q *Participant) bool { return q.weight < p.weight })
	if at < 0 {
		at = len(s.queue)
	}
	s.queue = slices.Insert(s.queue, at, p)
	if was >= 0 {
		at = min(at, was)
	}
	s.sendPositions(s.queue[at:])
}

func (s *Server) dequeue(p *Participant) {
	if at := slices.Index(s.queue, p); at >= 0 {
		s.queue = slices.Delete(s.queue, at, at+1)
		s.sendPositions(s.queue[at:])
	}
}

func (s *Server) sendPositions(moved []*Participant) {
	for _, p := range moved {
		if p.Queueing || p.via != nil { // its constituent awaits an answer
			s.sendPosition(p)
		}
	}
}

func (s *Server) sendPosition(p *Participant) {
	m := Message{Type: QueuePositionInfo, Fields: FieldQueueInfo, QueuePosition: NotQueued}
	if at := slices.Index(s.queue, p); at >= 0 {
		m.QueuePosition, m.QueuePriority = uint8(min(at+1, NotQueued-1)), p.priority
	}
	s.send(p, m)
}

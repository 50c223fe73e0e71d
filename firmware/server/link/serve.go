package link

import (
	"keyup/firmware/dialog"
	"keyup/firmware/document"
	"keyup/firmware/mcptt"
)

// Request implements dialog.Handler.
func (s *Links) Request(r *dialog.Request) {
	set, asserted := s.library.Current(), mcptt.Asserted(r.Content)
	p := s.peerOn(r.Flow)
	if behind := s.peers[document.DomainOf(asserted)]; r.Flow == dialog.UDP(set.Core) && behind != nil && behind.Key == "" && asserted == mcptt.PSI(behind.Domain) {
		p = behind
		s.heard(p)
	}
	var err error
	switch {
	case r.Flow == s.own.Flow:
		err = s.serve(s.To(s.psi()), r)
	case p == nil:
		s.Clients.Request(r)
	case asserted != "" && document.DomainOf(asserted) != p.Domain:
		err = NotItsOwn(asserted)
	case r.Method == "OPTIONS" && r.Part(mcptt.InfoType) == nil:
		err = s.greeted(p, r)
	default:
		err = s.serve(p.link, r)
	}
	if err != nil {
		s.log.Debug("a peer's request refused", "method", r.Method, "from", r.Flow, "why", err)
		r.Respond(mcptt.Response(err))
	}
}

// NotItsOwn refuses a peer that speaks for somebody else's user or group.
func NotItsOwn(id string) *mcptt.Refusal {
	return &mcptt.Refusal{Status: 403, Warning: mcptt.NotAuthorisedByPeer, Detail: "(" + id + " is not yours)"}
}

func (s *Links) serve(l *Link, r *dialog.Request) error {
	info, err := mcptt.OptionalInfoOf(r.Content)
	if err != nil {
		return err
	}
	for _, service := range s.Services {
		if taken, err := service.Serve(l, r, info); taken {
			return err
		}
	}
	return mcptt.NotAllowedBy("local policy")
}

func (s *Links) peerOn(flow dialog.Flow) *peer {
	for _, p := range s.peers {
		if p.link != nil && p.Key != "" && p.link.Flow == flow {
			return p
		}
	}
	return nil
}

// FlowClosed implements dialog.Handler.
func (s *Links) FlowClosed(flow dialog.Flow) {
	if p := s.peerOn(flow); p != nil {
		s.down(p, "the connection was lost")
	}
	s.Clients.FlowClosed(flow)
}

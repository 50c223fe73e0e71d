package dialog

import (
	"fmt"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Outgoing is a request that starts something: a transaction or a dialog.
type Outgoing struct {
	Flow     Flow
	URI      string
	From, To string // URIs
	Contact  Contact
	Content
}

// A Contact is our address in a dialog. The host is that of the flow.
type Contact struct {
	User   string
	Params string // header parameters, each with its semicolon
}

func (e *Endpoint) contact(f Flow, c Contact) string {
	user := c.User
	if user != "" {
		user += "@"
	}
	return fmt.Sprintf("<sip:%s%v;transport=%s>%s", user, e.Local(f), strings.ToLower(f.Transport()), c.Params)
}

// Send sends a request outside any dialog. done, if not nil, gets the final
// response: 408 if none came, 503 if the flow closed.
func (e *Endpoint) Send(method string, o Outgoing, done func(*Message)) {
	e.NewSeries().Send(method, o, done)
}

// A Series is requests outside a dialog that share a Call-ID, as the REGISTERs
// of one client do (RFC 3261 10.2).
type Series struct {
	endpoint *Endpoint
	id       dialogID
	cseq     uint32
}

// NewSeries starts a series.
func (e *Endpoint) NewSeries() *Series { return &Series{endpoint: e, id: newDialogID()} }

// Send is Endpoint.Send within the series.
func (s *Series) Send(method string, o Outgoing, done func(*Message)) {
	d := s.endpoint.outgoingDialog(s.id, o)
	if o.Contact != (Contact{}) {
		o.Content = o.With("Contact", d.contact)
	}
	d.localSeq, s.cseq = s.cseq, s.cseq+1
	d.send(method, o.Content, done)
}

// A clientTransaction leaves retransmission, time-outs and the ACK of a refusal
// to sipgo, and hands responses on by itself, which keeps them in wire order.
type clientTransaction struct {
	endpoint *Endpoint
	flow     Flow
	tx       *sip.ClientTx
	invite   bool
	answered bool
	response func(*Message) // each provisional response, then one final
}

func (e *Endpoint) transact(f Flow, request *sip.Request, response func(*Message)) *clientTransaction {
	key, _ := sip.ClientTxKeyMake(request) // our own Via and CSeq are sound
	t := &clientTransaction{
		endpoint: e, flow: f, invite: request.IsInvite(), response: response,
		tx: sip.NewClientTx(key, request, connection{e, f}, e.quiet),
	}
	e.clients[key] = t
	if e.closed || t.tx.Init() != nil {
		e.loop.Post(func() { t.fail(503) })
		return t
	}
	e.workers.Go(func() {
		for {
			select {
			case <-t.tx.Responses(): // sipgo stalls unless they are read
			case <-t.tx.Done():
				e.loop.Post(func() { t.fail(408) })
				return
			}
		}
	})
	return t
}

// fail ends the transaction, with a response of our own if it has had none.
func (t *clientTransaction) fail(status int) {
	t.forget()
	t.final(localResponse(status))
}

func (t *clientTransaction) forget() {
	if t.endpoint.clients[t.tx.Key()] == t {
		delete(t.endpoint.clients, t.tx.Key())
		t.endpoint.workers.Go(t.tx.Terminate) // it can wait for one of sipgo's timers
	}
}

func (t *clientTransaction) final(m *Message) {
	if !t.answered {
		t.answered = true
		t.response(m)
		t.endpoint.checkSettled()
	}
}

func (e *Endpoint) response(f Flow, m *Message) {
	raw, _ := m.raw.(*sip.Response)
	key, _ := sip.ClientTxKeyMake(raw)
	t := e.clients[key]
	// Some peers answer from another UDP port than they listen on.
	if t == nil || t.flow.stream != f.stream || t.flow.Remote.Addr() != f.Remote.Addr() {
		if d := e.dialogs[dialogID{m.CallID, m.From.tag()}]; d != nil && d.flow == f && m.OK() && m.Method == "INVITE" {
			d.usage.answeredAgain(m)
		}
		return
	}
	switch {
	case m.Status < 200:
		if !t.answered {
			t.tx.Receive(raw)
			t.response(m)
		}
	case t.invite && !m.OK():
		if !t.answered {
			t.tx.Receive(raw) // sends the ACK, ahead of whatever we send next
			t.final(m)
		} else {
			// sipgo would hold a repeated ACK back for four seconds.
			_ = e.write(f, []byte(sibling(t.tx.Origin(), sip.ACK, raw.To().Value()).String()))
		}
	default:
		t.forget()
		t.final(m)
	}
}

// sibling makes the CANCEL of an INVITE, or the ACK of its refusal. Both share
// its branch (RFC 3261 9.1, 17.1.1.3).
func sibling(invite *sip.Request, method sip.RequestMethod, to string) *sip.Request {
	request := sip.NewRequest(method, invite.Recipient)
	for _, name := range []string{"Via", "Max-Forwards", "Route", "From", "Call-ID"} {
		sip.CopyHeaders(name, invite, request)
	}
	request.AppendHeader(sip.NewHeader("To", to))
	request.AppendHeader(&sip.CSeqHeader{SeqNo: invite.CSeq().SeqNo, MethodName: method})
	request.SetBody(nil)
	return request
}

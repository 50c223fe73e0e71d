package dialog

import (
	"slices"

	"github.com/emiago/sipgo/sip"
)

// dialogID leaves the peer's tag out, so that a dialog can be found before it is
// known: a NOTIFY may overtake the answer to its SUBSCRIBE.
type dialogID struct{ callID, localTag string }

func newDialogID() dialogID { return dialogID{token() + token(), token()} }

// A usage is what a dialog is for: a session or a subscription (RFC 5057).
type usage interface {
	receive(r *Request)
	acknowledged(ack *Message)
	answeredAgain(ok *Message)
	lost()
}

// noInvites completes a usage that has no INVITE transactions.
type noInvites struct{}

func (noInvites) acknowledged(*Message)  {}
func (noInvites) answeredAgain(*Message) {}

// A dialog is the state of RFC 3261 12.
type dialog struct {
	endpoint  *Endpoint
	usage     usage
	id        dialogID
	flow      Flow
	local     string // URIs
	remote    string
	remoteTag string
	contact   string
	target    string
	routes    []string
	localSeq  uint32
	remoteSeq uint32
}

func (e *Endpoint) outgoingDialog(id dialogID, o Outgoing) *dialog {
	return &dialog{
		endpoint: e, id: id, flow: o.Flow, local: o.From, remote: o.To,
		contact: e.contact(o.Flow, o.Contact), target: o.URI,
	}
}

func (e *Endpoint) incomingDialog(r *Request, contact Contact) *dialog {
	d := &dialog{
		endpoint: e, id: dialogID{r.CallID, r.toTag}, flow: r.Flow,
		local: r.To.Text, remote: r.From.Text, contact: e.contact(r.Flow, contact), target: r.From.Text, remoteSeq: r.CSeq,
	}
	d.meet(r.Message)
	return d
}

func (d *dialog) open(u usage) {
	d.usage = u
	d.endpoint.dialogs[d.id] = d
}

func (d *dialog) close() { delete(d.endpoint.dialogs, d.id) }

// meet learns the peer from the message that makes the dialog (12.1).
func (d *dialog) meet(m *Message) {
	d.remoteTag, d.routes = m.From.tag(), m.List("Record-Route")
	if m.Status != 0 {
		d.remoteTag = m.To.tag()
		slices.Reverse(d.routes)
	}
	d.retarget(m)
}

// retarget is a target refresh (12.2).
func (d *dialog) retarget(m *Message) {
	if contacts := m.List("Contact"); len(contacts) > 0 {
		d.target = ParseValue(contacts[0]).Text
	}
}

// dialogOf finds a request's dialog. Knowing its tags is not enough to speak in
// it: the request must come over its flow.
func (e *Endpoint) dialogOf(f Flow, m *Message) *dialog {
	d := e.dialogs[dialogID{m.CallID, m.To.tag()}]
	if d == nil || d.flow != f || d.remoteTag != "" && d.remoteTag != m.From.tag() {
		return nil
	}
	return d
}

func (d *dialog) receive(r *Request) {
	if r.CSeq <= d.remoteSeq && d.remoteSeq != 0 {
		r.send(500, Content{}.With("Warning", Warning("CSeq is out of order")))
		return
	}
	d.remoteSeq = r.CSeq
	d.usage.receive(r)
}

func (d *dialog) newRequest(method string, cseq uint32, c Content) *sip.Request {
	local := d.endpoint.Local(d.flow)
	var target sip.Uri
	if !parseURI(d.target, &target) {
		target = sip.Uri{Host: d.flow.Remote.Addr().String(), Port: int(d.flow.Remote.Port())}
	}
	request := sip.NewRequest(sip.RequestMethod(method), target)
	request.SetTransport(d.flow.Transport())
	request.AppendHeader(&sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: d.flow.Transport(),
		Host: local.Addr().String(), Port: int(local.Port()),
		Params: sip.HeaderParams{{K: "branch", V: sip.RFC3261BranchMagicCookie + token()}, {K: "rport"}},
	})
	request.AppendHeader(&sip.CSeqHeader{SeqNo: cseq, MethodName: request.Method})
	to := "<" + d.remote + ">"
	if d.remoteTag != "" {
		to += ";tag=" + d.remoteTag
	}
	fields := []Field{{"Max-Forwards", "70"}, {"From", "<" + d.local + ">;tag=" + d.id.localTag}, {"To", to}, {"Call-ID", d.id.callID}}
	for _, route := range d.routes {
		fields = append(fields, Field{"Route", route})
	}
	d.endpoint.guard.Seal(d.flow, d.remote, Content{append(fields, c.Fields...), c.Parts}).appendTo(request)
	return request
}

func parseURI(text string, uri *sip.Uri) (ok bool) {
	defer func() { _ = recover() }()
	return !slices.ContainsFunc([]byte(text), func(c byte) bool { return c <= ' ' }) && sip.ParseUri(text, uri) == nil
}

// transact sends the dialog's next request.
func (d *dialog) transact(method string, c Content, response func(*Message)) *clientTransaction {
	d.localSeq++
	return d.endpoint.transact(d.flow, d.newRequest(method, d.localSeq, c), response)
}

// send is transact for those who want only the final response, if that.
func (d *dialog) send(method string, c Content, done func(*Message)) {
	d.transact(method, c, func(m *Message) {
		if m.Status >= 200 && done != nil {
			done(m)
		}
	})
}

// fatal reports a response that ends the dialog it was sent in (12.2.1.2).
func fatal(m *Message) bool { return m.Status == 408 || m.Status == 481 }

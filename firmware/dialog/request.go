package dialog

import (
	"errors"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// maxTransactions bounds the requests remembered against retransmission. Beyond
// it there is a reserve for requests with a Resource-Priority.
const maxTransactions, reserve = 32768, 4096

// A Request is a received request and the means to answer it.
type Request struct {
	*Message
	Flow Flow

	endpoint  *Endpoint
	tx        *sip.ServerTx
	toTag     string
	status    int    // of the last response
	cancelled func() // for an INVITE that became a Session
	// respond, if set, is how the request's session answers it.
	respond func(status int, c Content)
}

// Respond answers the request. Only the first final response counts.
func (r *Request) Respond(status int, c Content) {
	switch {
	case r.Answered():
	case r.respond != nil:
		r.respond(status, c)
	default:
		r.send(status, c)
	}
}

// Answered reports whether a final response has been sent.
func (r *Request) Answered() bool { return r.status >= 200 }

// send returns the bytes sent, for the responses that we repeat ourselves.
func (r *Request) send(status int, c Content) []byte {
	if r.Answered() {
		return nil
	}
	r.status = status
	response := sip.NewResponseFromRequest(r.tx.Origin(), status, reasonPhrase(status), nil)
	if status > 100 {
		response.To().Params.Add("tag", r.toTag)
	}
	response.RemoveHeader("Content-Length")
	if status == 405 || r.Method == "OPTIONS" {
		c = c.With("Allow", Allow)
	}
	r.endpoint.guard.Seal(r.Flow, r.From.Text, c).appendTo(response)
	sent := []byte(response.String())
	_ = r.tx.Respond(response) // a closed flow is reported by Drop
	// Answering these anew does no harm, so pings and strangers leave no state. And sipgo
	// starts no timer for a CANCEL, which would stay for ever.
	if r.Method == "OPTIONS" || r.Method == "CANCEL" || status >= 400 && r.Method != "INVITE" && r.To.tag() == "" {
		r.tx.Terminate()
	}
	return sent
}

func (e *Endpoint) request(f Flow, m *Message) {
	raw, _ := m.raw.(*sip.Request)
	key, err := serverKey(f, raw)
	if err != nil {
		e.refuse(f, []byte(raw.String()), errors.New("the request has neither a Via branch nor a From tag"))
		return
	}
	known := e.servers[key]
	if known != nil && known.forgotten() {
		known = nil
	}
	if m.Method == "ACK" && (known == nil || known.status < 300) {
		if d := e.dialogOf(f, m); d != nil {
			d.usage.acknowledged(m)
		}
		return
	}
	if known != nil {
		_ = known.tx.Receive(raw) // a retransmission, or the ACK of a refusal
		return
	}
	r := &Request{Message: m, Flow: f, endpoint: e, toTag: m.To.tag(), tx: sip.NewServerTx(key, raw, connection{e, f}, e.quiet)}
	if r.toTag == "" {
		r.toTag = token()
	}
	_ = r.tx.Init() // never fails
	if n := len(e.servers); n >= maxTransactions+reserve || n >= maxTransactions && m.Header("Resource-Priority") == "" {
		e.overloaded.Add(1)
		r.send(503, Content{}.With("Retry-After", "1"))
		r.tx.Terminate()
		return
	}
	e.servers[key] = r
	r.tx.OnTerminate(func(string, error) {
		e.loop.Post(func() {
			if e.servers[key] == r {
				delete(e.servers, key)
			}
		})
	})
	e.dispatch(r)
}

// serverKey includes the flow, so that nobody can cancel another's request.
func serverKey(f Flow, raw *sip.Request) (string, error) {
	key, err := sip.ServerTxKeyMake(raw)
	return f.String() + " " + key, err
}

func (r *Request) forgotten() bool {
	select {
	case <-r.tx.Done():
		return true
	default:
		return false
	}
}

func (e *Endpoint) dispatch(r *Request) {
	handled := false
	defer func() {
		if !handled { // the application panicked
			r.Respond(500, Content{})
		} else if r.Method == "INVITE" && r.status == 0 {
			r.send(100, Content{})
		}
	}()
	switch unknown := unsupported(r.List("Require")); {
	case r.Method == "CANCEL":
		e.cancel(r)
	case !Content{}.With("Allow", Allow).Lists("Allow", r.Method):
		r.send(405, Content{})
	case unknown != "":
		r.send(420, Content{}.With("Unsupported", unknown))
	case !e.guard.OpenRequest(r):
	case r.To.tag() != "" && r.Method != "REGISTER" && r.Method != "PUBLISH":
		if d := e.dialogOf(r.Flow, r.Message); d != nil {
			d.receive(r)
		} else {
			r.send(481, Content{})
		}
	case r.Method == "BYE" || r.Method == "UPDATE" || r.Method == "PRACK" || r.Method == "INFO" || r.Method == "NOTIFY":
		r.send(481, Content{})
	case r.Method == "INVITE" && !r.acceptableInterval():
	default:
		e.handler.Request(r)
	}
	handled = true
}

func unsupported(required []string) string {
	var unknown []string
	for _, option := range required {
		if !(Content{}.With("Supported", supported).Lists("Supported", option)) {
			unknown = append(unknown, option)
		}
	}
	return strings.Join(unknown, ", ")
}

// cancel is RFC 3261 9.2. It and the application's answer both run on the loop,
// so exactly one of 487 and that answer is sent.
func (e *Endpoint) cancel(r *Request) {
	asInvite := r.tx.Origin().Clone()
	asInvite.CSeq().MethodName = sip.INVITE
	key, _ := serverKey(r.Flow, asInvite)
	invite := e.servers[key]
	if invite == nil {
		r.send(481, Content{})
		return
	}
	r.toTag = invite.toTag
	r.send(200, Content{})
	if invite.Answered() {
		return
	}
	if invite.cancelled != nil {
		invite.cancelled()
	}
	invite.Respond(487, Content{})
}

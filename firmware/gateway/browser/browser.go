// Package browser is the node's end of the browser handset, and of the console's
// headset: keys and state over a WebSocket, and speech by WebRTC. The other end
// is console/web/app/station.js.
package browser

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"keyup/firmware/gateway"
	"keyup/firmware/monitor"
	"keyup/media/udp"
)

const (
	maxMessage = 32 << 10 // an offer is 1 to 6 KB
	// linkTime is how long a browser may take to accept a message, or answer a ping.
	// It answers even while its page is frozen.
	linkTime = 10 * time.Second
	// What the page should do next is in the status that closes its socket.
	statusRevoked websocket.StatusCode = 4001 // log in again
	statusRefused websocket.StatusCode = 4002 // show the reason, and try again later
)

// A Server serves any number of pages. Its fields must be set before the first.
type Server struct {
	Gateway *gateway.Gateway
	Alarms  func() []monitor.Alarm
	Aliases func(user string) []string
	Log     *slog.Logger

	pages sync.Map // a *context.CancelFunc for each user's page
}

// Serve takes a user's request for a WebSocket, and returns when that has ended, or
// the request's context has. admitted says whether the user still is.
func (s *Server) Serve(w http.ResponseWriter, r *http.Request, user string, admitted func() bool) {
	conn, err := websocket.Accept(w, r, nil) // which refuses another origin's page
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // it may be closed already
	conn.SetReadLimit(maxMessage)
	ctx, stop := context.WithCancel(r.Context())
	defer stop()
	if page := r.URL.Query().Get("page"); page != "" { // it has lost its link before we noticed
		if earlier, was := s.pages.Swap(user+" "+page, &stop); was {
			(*earlier.(*context.CancelFunc))()
		}
		defer s.pages.CompareAndDelete(user+" "+page, &stop)
	}
	local, _ := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	x, err := s.open(user, udp.AddrPort(local).Addr())
	if err != nil {
		_ = conn.Close(statusRefused, err.Error()[:min(len(err.Error()), 120)])
		return
	}
	var link sync.WaitGroup
	defer link.Wait()
	defer stop()
	for _, f := range []func(context.Context, *websocket.Conn) error{x.read, x.write, ping} {
		link.Go(func() {
			s.Log.Debug("a browser's link has ended", "user", user, "cause", f(ctx, conn))
			stop()
		})
	}
	status := x.run(ctx, admitted)
	x.close() // before the closing handshake, which may take seconds
	if ctx.Err() == nil {
		_ = conn.Close(status, "")
	}
}

func (x *session) read(ctx context.Context, conn *websocket.Conn) error {
	for {
		var m message
		if err := wsjson.Read(ctx, conn, &m); err != nil {
			return err
		}
		select {
		case x.messages <- m:
		case <-x.closed:
		}
	}
}

// write sends only the newest state, so a slow page skips some and holds nothing up.
func (x *session) write(ctx context.Context, conn *websocket.Conn) (err error) {
	for err == nil {
		var next any
		select {
		case <-ctx.Done():
			return ctx.Err()
		case next = <-x.answers:
		case next = <-x.states:
		}
		err = within(ctx, func(ctx context.Context) error { return wsjson.Write(ctx, conn, next) })
	}
	return err
}

func ping(ctx context.Context, conn *websocket.Conn) (err error) {
	for err == nil {
		select {
		case <-ctx.Done():
		case <-time.After(linkTime / 2):
		}
		err = errors.Join(ctx.Err(), within(ctx, conn.Ping))
	}
	return err
}

func within(ctx context.Context, f func(context.Context) error) error {
	ctx, stop := context.WithTimeout(ctx, linkTime)
	defer stop()
	return f(ctx)
}

// replace puts a value in a channel of one, in place of any that is still there.
// It is for the channel's only sender.
func replace[T any](c chan T, v T) {
	select {
	case <-c:
	default:
	}
	c <- v
}

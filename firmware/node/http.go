package node

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"keyup/firmware/admin"
	"keyup/firmware/console"
	"keyup/firmware/gateway/browser"
	"keyup/firmware/https"
	"keyup/firmware/incident"
	"keyup/firmware/mcptt"
	"keyup/firmware/server/identity"
	"keyup/firmware/server/xcap"
	"keyup/media/quota"
)

// maxWeb connections are room for all consoles and browsers, and leave the calls their descriptors.
const maxWeb, maxWebOfHost = 2048, 64

type web struct {
	listener *quota.Listener
	excess   atomic.Uint64 // requests
}

func (n *Node) serveHTTP(s Settings) {
	pages := n.console()
	administration := admin.Config{
		Secret: n.adminSecret, Library: n.Library, Authority: n.authority, System: s.System, Log: n.log, LoggedIn: pages.Maintains,
		Note: func(text string) { n.monitor.Note(incident.Change, admin.User, "", text) },
	}
	if n.Panel != nil {
		administration.SelfTest = n.Panel.SelfTest
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", n.serveHealth)
	routes.Handle(xcap.Root, &xcap.Server{Library: n.Library, Regroups: n.regroups, Identity: n.identity, SIPPort: n.SIP.Port(), Log: n.log})
	routes.Handle(identity.Root, n.identity)
	routes.Handle(identity.DiscoveryPath, n.identity)
	routes.HandleFunc(mcptt.KMSPath+"/", n.serveKMS)
	routes.Handle(admin.Root, admin.New(administration))
	routes.Handle("/", pages)
	senders := quota.Senders{Host: quota.Rate{PerSecond: 200, Burst: 1000}}
	var serving sync.RWMutex // the server forgets a connection that has become a WebSocket
	server := &http.Server{
		ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelDebug), MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: time.Minute,
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if from, _ := netip.ParseAddrPort(r.RemoteAddr); !senders.Allow(from, 1) {
				n.web.excess.Add(1)
				w.Header().Set("Retry-After", "1")
				w.Header().Set("Connection", "close")
				http.Error(w, `{"error": "this device sends too many requests"}`, http.StatusTooManyRequests)
				return
			}
			if r.Header.Get("Upgrade") != "" {
				serving.RLock()
				defer serving.RUnlock()
			}
			routes.ServeHTTP(w, r)
		}),
	}
	n.background(func(ctx context.Context) {
		server.BaseContext = func(net.Listener) context.Context { return ctx }
		context.AfterFunc(ctx, func() { _ = server.Close() })
		_ = server.Serve(n.authority.Listener(n.web.listener))
		serving.Lock()
		defer serving.Unlock()
	})
}

func (n *Node) console() *console.Console {
	return console.New(console.Config{
		Library: n.Library, Calls: n.calls, Monitor: n.monitor, Incidents: n.Incidents, Gate: n.gate, Authority: n.authority, Links: n.links, Regroups: n.regroups,
		Aliases: n.aliases, Places: n.places, Clients: n.clients,
		Browsers: &browser.Server{Gateway: n.gateway, Alarms: n.monitor.Alarms, Aliases: n.aliases.Held, Log: n.log},
		Health:   func() any { return n.Health() }, Metrics: n.writeMetrics, Outside: n.outside,
	})
}

// hostName is the machine's, which its mDNS answers to. On the image, init has set it.
func hostName() string {
	name, _ := os.Hostname()
	if name, _, _ = strings.Cut(strings.ToLower(name), "."); !https.IsLabel(name) {
		return "keyup"
	}
	return name
}

// outside is an address by which other machines reach the node, if it has one.
func (n *Node) outside() netip.Addr {
	addresses, _ := net.InterfaceAddrs()
	for _, a := range addresses {
		if p, _ := netip.ParsePrefix(a.String()); n.HTTP.Addr().IsUnspecified() && p.Addr().Is4() && !p.Addr().IsLoopback() {
			return p.Addr()
		}
	}
	return netip.Addr{}
}

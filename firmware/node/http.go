package node

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"path/filepath"
	"time"

	"keyup/firmware/admin"
	"keyup/firmware/server/xcap"
	"keyup/images/card"
)

func (n *Node) serveHTTP(listener net.Listener, s Settings) {
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", n.serveHealth)
	routes.Handle(xcap.Root, xcap.NewServer(n.Library, n.log))
	routes.Handle(admin.Root, n.administration(s))
	server := &http.Server{
		Handler: routes, ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelDebug), MaxHeaderBytes: 16 << 10,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: time.Minute, WriteTimeout: time.Minute,
	}
	n.background(func(ctx context.Context) {
		context.AfterFunc(ctx, func() { _ = server.Close() })
		_ = server.Serve(listener)
	})
}

func (n *Node) administration(s Settings) http.Handler {
	config := admin.Config{Secret: s.AdminSecret, Library: n.Library, System: s.System, Log: n.log}
	if s.System == nil {
		var err error
		if config.Secret, err = admin.SecretIn(filepath.Join(s.Data, card.AdminSecret)); err != nil {
			n.log.Warn("nobody can administer the node over HTTP", "cause", err)
		}
	}
	if n.Panel != nil {
		config.SelfTest = n.Panel.SelfTest
	}
	return admin.New(config)
}

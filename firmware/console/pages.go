package console

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
	"regexp"
	"strings"

	"keyup/firmware/access"
	"keyup/firmware/server/auth"
)

// web is served as it is written: there is no build step. What is under open is for
// those who have yet to log in.
//
//go:embed web/*.html web/open web/app
var web embed.FS

var plainHost = regexp.MustCompile(`^[\w.:-]+$`)

// policy lets a page load nothing from elsewhere, and run no script that text has made.
// The certificate page tries its own host by HTTPS; Safari takes no WebSocket for 'self'.
func policy(r *http.Request) string {
	connect := "'self'"
	if plainHost.MatchString(r.Host) {
		connect += " https://" + r.Host + " wss://" + r.Host
	} else if r.URL.Path == "/trust" { // a policy has no way to name an IPv6 address
		connect += " https:"
	}
	return "default-src 'self'; connect-src " + connect + "; img-src 'self' data:; object-src 'none'; base-uri 'none'; " +
		"form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'"
}

func (c *Console) servePages(mux *http.ServeMux) {
	for pattern, needs := range map[string]access.Ability{"/{$}": access.Watch, "/handset": access.Talk, "/login": anyone, "/trust": anyone} {
		file := strings.Replace(pattern, "{$}", "console", 1) + ".html"
		mux.HandleFunc("GET "+pattern, func(w http.ResponseWriter, r *http.Request) {
			switch _, err := c.admit(r, needs); {
			case !auth.Private(r) && pattern != "/trust":
				http.Redirect(w, r, "/trust", http.StatusSeeOther)
			case needs != anyone && err != nil:
				http.Redirect(w, r, "/login", http.StatusSeeOther)
			default:
				serveFile(exchange{ResponseWriter: w, Request: r}, file)
			}
		})
	}
	mux.HandleFunc("GET /open/{file}", func(w http.ResponseWriter, r *http.Request) {
		serveFile(exchange{ResponseWriter: w, Request: r}, "/open/"+r.PathValue("file"))
	})
	mux.HandleFunc("GET /app/{file}", func(w http.ResponseWriter, r *http.Request) {
		x := exchange{ResponseWriter: w, Request: r}
		if _, err := c.admit(r, anyVisitor); err != nil {
			x.fail(err)
		} else {
			serveFile(x, "/app/"+r.PathValue("file"))
		}
	})
}

// serveFile names the types itself: the image has no table of them, and a host's may be wrong.
func serveFile(x exchange, name string) {
	content, err := fs.ReadFile(web, "web"+name) // which takes no ".."
	if err != nil {
		x.fail(refuse(http.StatusNotFound, "there is no such file"))
		return
	}
	kind := map[string]string{".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}[path.Ext(name)]
	_ = x.send(kind+"; charset=utf-8", content)
}

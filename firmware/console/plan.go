package console

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"keyup/firmware/document"
	"keyup/firmware/plan"
)

// The limits of one import. Each file has the plan's own as well.
const maxFiles, maxImport = 100, 2 * plan.MaxFileSize

// version stands for all that a plan states, for If-Match.
func version(p *plan.Plan) string { return `"` + p.Fingerprint()[:32] + `"` }

func (c *Console) getPlan(x exchange) error {
	c.editing.Lock()
	p := plan.Of(c.Library.Current())
	text := p.JSON()
	x.set("ETag", version(p))
	c.editing.Unlock()
	return x.send("application/json", text)
}

// An outcome is what an edit has changed, or would.
type outcome struct {
	Changes []string          `json:"changes"`
	Notes   []string          `json:"notes,omitempty"`
	Secrets map[string]string `json:"secrets,omitempty"`
}

var errDryRun = errors.New("a dry run")

// edit puts all of a change in force, or nothing. A dry run's ETag is that of the plan
// that it started from, so that what is applied is what was shown.
func (c *Console) edit(x exchange, change func(*document.Set) (plan.Result, error)) error {
	c.editing.Lock()
	var o outcome
	err := c.Library.Edit(x.User, func(set *document.Set) error {
		old := c.Library.Current()
		was := version(plan.Of(old))
		if wanted := x.Request.Header.Get("If-Match"); wanted != "" && wanted != "*" && wanted != was {
			return refuse(http.StatusPreconditionFailed, "somebody has changed the plan meanwhile, so nothing was applied; look again")
		}
		result, err := change(set)
		if errors.Is(err, plan.ErrAbsent) {
			return problem{http.StatusNotFound, err}
		} else if err != nil {
			return problem{http.StatusUnprocessableEntity, err}
		}
		o = outcome{Changes: slices.Concat([]string{}, plan.Preview(old, set)), Notes: result.Notes, Secrets: map[string]string{}}
		if x.URL.Query().Has("dry-run") {
			x.set("ETag", was)
			return errDryRun
		}
		for _, s := range result.Secrets {
			o.Secrets[s.User] = s.Secret
		}
		return nil
	})
	if c.editing.Unlock(); err != nil && !errors.Is(err, errDryRun) {
		return err
	}
	return x.reply(o)
}

func (c *Console) amend(x exchange, change func(p *plan.Plan, id string, body []byte) error) error {
	body, err := x.body(maxBody)
	if err != nil {
		return err
	}
	return c.edit(x, func(set *document.Set) (r plan.Result, err error) {
		r.Secrets, err = plan.Amend(set, func(p *plan.Plan) error { return change(p, x.PathValue("id"), body) })
		return r, err
	})
}

func (c *Console) putUser(x exchange) error {
	return c.amend(x, func(p *plan.Plan, id string, body []byte) error {
		if err := p.PutUser(id, body); err != nil || !x.URL.Query().Has("groups") {
			return err
		}
		return p.Enrol(id, strings.FieldsFunc(x.URL.Query().Get("groups"), func(r rune) bool { return r == ',' }))
	})
}

func (c *Console) putGroup(x exchange) error { return c.amend(x, (*plan.Plan).PutGroup) }

func (c *Console) deleteUser(x exchange) error {
	return c.amend(x, func(p *plan.Plan, id string, _ []byte) error { return p.RemoveUser(id) })
}

func (c *Console) deleteGroup(x exchange) error {
	return c.amend(x, func(p *plan.Plan, id string, _ []byte) error { return p.RemoveGroup(id) })
}

func (c *Console) importFiles(x exchange) error {
	x.allowTransfer()
	files, err := x.files()
	if err != nil {
		return err
	}
	options := plan.Options{Domain: x.URL.Query().Get("domain"), Encoding: x.URL.Query().Get("encoding")}
	return c.edit(x, func(set *document.Set) (plan.Result, error) { return plan.Import(set, files, options) })
}

// files reads a form's parts into memory: the disk may be full, or absent.
func (x exchange) files() (files []plan.File, err error) {
	x.Body = http.MaxBytesReader(x.ResponseWriter, x.Body, maxImport)
	form, err := x.MultipartReader()
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "send the files as multipart/form-data")
	}
	for {
		part, err := form.NextPart()
		if err == io.EOF && files == nil { //nolint:errorlint // a wrapped one is a form that was cut short
			return nil, refuse(http.StatusBadRequest, "there is no file")
		} else if err == io.EOF { //nolint:errorlint // likewise
			return files, nil
		}
		var data []byte
		if err == nil {
			data, err = io.ReadAll(part)
		}
		switch {
		case err != nil:
			return nil, refuse(http.StatusBadRequest, "the files cannot be read: %w", err)
		case len(data) > plan.MaxFileSize:
			return nil, refuse(http.StatusRequestEntityTooLarge, "%.100s: the file is larger than %d MB", part.FileName(), plan.MaxFileSize>>20)
		case len(files) == maxFiles:
			return nil, refuse(http.StatusRequestEntityTooLarge, "there are more than %d files", maxFiles)
		}
		files = append(files, plan.File{Name: part.FileName(), Data: data})
	}
}

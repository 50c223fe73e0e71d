package incident

import (
	"errors"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestTheFormKeepsTextAsText(t *testing.T) {
	simulate(t, func(r *rig) {
		r.restart()
		time.Sleep(time.Minute)
		r.Add(Entry{Kind: Burst, From: Party{"e1", `=HYPERLINK("x","y")`}, To: Party{"fire", "Feuer, Süd"}, Milliseconds: 2340})
		r.restart()
		r.Add(Entry{Kind: Alert, From: Party{ID: "+15550100"}, To: Party{"ems", "\t@SUM(A1)"}, Text: "a;-1\r\n=2"})
		var got strings.Builder
		r.check(r.WriteICS309(&got, Form{"-Ridge fire", "@ICV", "O'Neil", time.FixedZone("", -7*3600)}))
		want := "\ufeff" + strings.ReplaceAll(`Communications log (ICS 309)
Incident name,'-Ridge fire
Operational period,1999-12-31 17:00:00 -07:00,1999-12-31 17:01:00 -07:00
Station,'@ICV
Radio operator,O'Neil

Date and time,From,To,Message,Number
1999-12-31 17:00:00 -07:00,,,Node started,1
1999-12-31 17:01:00 -07:00,"'=HYPERLINK(""x"",""y"") (e1)","Feuer, Süd (fire)","Transmission, 2.3 s",2
1999-12-31 17:01:00 -07:00,,,Node started,3
1999-12-31 17:01:00 -07:00,'+15550100,'@SUM(A1) (ems),EMERGENCY ALERT: a;'-1 =2,4
`, "\n", "\r\n")
		if got.String() != want {
			t.Errorf("wrote\n%s", got.String())
		}
	})
}

func TestTheFormStreamsAndHoldsNobodyUp(t *testing.T) {
	simulate(t, func(r *rig) {
		r.limit = 1 << 20
		r.restart()
		for range 1999 {
			r.Add(Entry{Kind: Burst})
		}
		r.settle()
		reader, w := io.Pipe()
		go func() { w.CloseWithError(r.WriteICS309(w, Form{})) }()
		text := make([]byte, 1<<20)
		n, _ := reader.Read(text)
		r.Add(Entry{Kind: Alert})
		synctest.Wait()
		rest, err := io.ReadAll(reader)
		rows := strings.Split(string(text[:n])+string(rest), "\r\n")[7:]
		if err != nil || n > 4096 || len(rows) != 2001 {
			t.Fatalf("%d rows, from a piece of %d bytes: %v", len(rows), n, err)
		}
		for i, row := range rows[:2000] {
			if !strings.HasSuffix(row, ","+strconv.Itoa(i+1)) {
				t.Fatalf("row %d is %s", i+1, row)
			}
		}
		if err := r.WriteICS309(w, Form{}); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("a reader that left gave %v", err)
		}

		first := r.files(segmentFile)[0]
		r.check(errors.Join(os.Remove(first), os.Mkdir(first, 0o700)))
		var got strings.Builder
		err = r.WriteICS309(&got, Form{})
		if err == nil || !strings.Contains(got.String(), "could not be read") || !strings.HasSuffix(got.String(), ",2001\r\n") {
			t.Errorf("an unreadable segment gave %v", err)
		}
	})
}

package main

import "fmt"

// plot draws each race as bars, to the scale of its slowest.
func plot(races [][]*relay) []byte {
	const row, bar = 18, 200.0
	var body []byte
	text := func(x, y int, attributes, format string, args ...any) {
		body = fmt.Appendf(body, "<text x=\"%d\" y=\"%d\"%s>%s</text>\n", x, y, attributes, fmt.Sprintf(format, args...))
	}
	y := 0
	for column, measure := range []struct {
		title string
		of    func(*relay) float64
	}{{"Median delay to the last listener", (*relay).median}, {"CPU per delivered packet", (*relay).cpuEach}} {
		x := 240 + 290*column
		y = row
		text(x, y, ` font-weight="bold"`, "%s", measure.title)
		for _, race := range races {
			most := 0.0
			for _, r := range race {
				most = max(most, measure.of(r))
			}
			y += row / 2
			for i, r := range race {
				if y += row; column == 0 {
					text(x-8, y, ` text-anchor="end"`, "%s", r.name)
				}
				if column == 0 && i == 0 {
					text(8, y, ` font-weight="bold"`, "%d listeners", len(r.listeners))
				}
				width, fill := int(bar*measure.of(r)/most), map[bool]string{true: "#c8102e", false: "#999"}[r.name == "Keyup"]
				body = fmt.Appendf(body, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"14\" fill=\"%s\"/>\n", x, y-12, width, fill)
				text(x+width+6, y, "", "%.*f µs", column, measure.of(r)*1e6)
			}
		}
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 810 %d" font-family="sans-serif" font-size="13">`+
		"\n<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n%s</svg>\n", y+row/2, body)
}

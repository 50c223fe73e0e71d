package inspect

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Facts are named values in order: text, numbers, booleans, lists of text, Facts
// and lists of Facts.
type Facts []Fact

// A Fact is one of them.
type Fact struct {
	Name  string
	Value any
}

// with takes pairs of name and value, and leaves out what is empty.
func (f Facts) with(pairs ...any) Facts {
	for pair := range slices.Chunk(pairs, 2) {
		value := pair[1]
		if v := reflect.ValueOf(value); !v.IsValid() || v.IsZero() || v.Kind() == reflect.Slice && v.Len() == 0 {
			continue
		}
		switch v := value.(type) {
		case Facts:
		case error:
			value = v.Error()
		case fmt.Stringer:
			value = v.String()
		}
		f = append(f, Fact{fmt.Sprint(pair[0]), value})
	}
	return f
}

func facts(pairs ...any) Facts { return Facts{}.with(pairs...) }

// always is with for a value whose zero means something.
func (f Facts) always(name string, value any) Facts { return append(f, Fact{name, value}) }

// MarshalJSON writes an object that keeps the order.
func (f Facts) MarshalJSON() ([]byte, error) {
	members := make([]string, len(f))
	for i, fact := range f {
		value, err := json.Marshal(fact.Value)
		if err != nil {
			return nil, err
		}
		members[i] = fmt.Sprintf("%q:%s", fact.Name, value)
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}

// String has a line for each fact, and for each entry of a list.
func (f Facts) String() string {
	var b strings.Builder
	f.write(&b, "")
	return strings.ToValidUTF8(b.String(), "\ufffd")
}

func (f Facts) write(b *strings.Builder, indent string) {
	for _, fact := range f {
		fmt.Fprint(b, indent, spaced(fact.Name), ":")
		switch value := fact.Value.(type) {
		case Facts:
			b.WriteString("\n")
			value.write(b, indent+"  ")
		case []Facts:
			b.WriteString("\n")
			for _, entry := range value {
				fmt.Fprintln(b, indent+"  "+entry.line())
			}
		case []string:
			if fact.Name != "notes" {
				value = []string{inline(value)}
			}
			fmt.Fprintln(b, "", strings.Join(value, "\n"+indent+"       "))
		default:
			fmt.Fprintln(b, "", inline(value))
		}
	}
}

// line leaves out the names of what speaks for itself.
func (f Facts) line() string {
	parts := make([]string, len(f))
	for i, fact := range f {
		switch parts[i] = inline(fact.Value); {
		case fact.Name == "time":
			parts[i] = fmt.Sprintf("%8.3f", fact.Value)
		case fact.Name == "to":
			parts[i] = "> " + parts[i]
		case fact.Value == true:
			parts[i] = spaced(fact.Name)
		case !slices.Contains([]string{"id", "from", "message", "kind"}, fact.Name):
			parts[i] = spaced(fact.Name) + ": " + parts[i]
		}
	}
	return strings.Join(parts, "  ")
}

func inline(value any) string {
	switch value := value.(type) {
	case []string:
		return inline(strings.Join(value, ", "))
	case Facts:
		return "(" + value.line() + ")"
	case []Facts:
		parts := make([]string, len(value))
		for i, entry := range value {
			parts[i] = inline(entry)
		}
		return strings.Join(parts, " ")
	}
	return strings.Join(strings.Fields(fmt.Sprint(value)), " ")
}

func spaced(name string) string { return strings.ReplaceAll(name, "_", " ") }

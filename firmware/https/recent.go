package https

import "slices"

// recent is a small map that forgets what has gone longest unused.
type recent[K comparable, V any] struct {
	limit   int
	entries []entry[K, V] // the last used is last
}

type entry[K comparable, V any] struct {
	key   K
	value V
}

func (r *recent[K, V]) get(key K) (value V, ok bool) {
	for _, e := range r.entries {
		if e.key == key {
			r.put(key, e.value)
			return e.value, true
		}
	}
	return value, false
}

func (r *recent[K, V]) put(key K, value V) {
	r.entries = slices.DeleteFunc(r.entries, func(e entry[K, V]) bool { return e.key == key })
	if len(r.entries) == r.limit {
		r.entries = slices.Delete(r.entries, 0, 1)
	}
	r.entries = append(r.entries, entry[K, V]{key, value})
}

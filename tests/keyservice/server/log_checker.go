// Checks a log of seals with Go's own sumdb/note and sumdb/tlog. It reads one JSON object.
package main

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

// C2SP's signature type 0x02, which the library leaves to its callers.
type verifier struct {
	name string
	der  []byte
}

func (v verifier) Name() string { return v.name }

func (v verifier) KeyHash() uint32 {
	sum := sha256.Sum256(v.der)
	return binary.BigEndian.Uint32(sum[:])
}

func (v verifier) Verify(message, signature []byte) bool {
	key, err := x509.ParsePKIXPublicKey(v.der)
	must(err)
	digest := sha256.Sum256(message)
	return ecdsa.VerifyASN1(key.(*ecdsa.PublicKey), digest[:], signature)
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	var given struct {
		Key    []byte
		Origin string
		Seals  [][]byte
		Trees  []struct {
			Note        string
			Inclusions  []tlog.RecordProof
			Consistency []tlog.TreeProof
		}
	}
	must(json.NewDecoder(os.Stdin).Decode(&given))
	var trees []tlog.Tree
	proofs := 0
	for _, claimed := range given.Trees {
		opened, err := note.Open([]byte(claimed.Note), note.VerifierList(verifier{given.Origin, given.Key}))
		must(err)
		lines := strings.Split(opened.Text, "\n")
		size, err := strconv.ParseInt(lines[1], 10, 64)
		must(err)
		root, err := tlog.ParseHash(lines[2])
		must(err)
		trees = append(trees, tlog.Tree{N: size, Hash: root})
		for i, proof := range claimed.Inclusions {
			must(tlog.CheckRecord(proof, size, root, int64(i), tlog.RecordHash(given.Seals[i])))
		}
		for i, proof := range claimed.Consistency {
			must(tlog.CheckTree(proof, size, root, trees[i].N, trees[i].Hash))
		}
		proofs += len(claimed.Inclusions) + len(claimed.Consistency)
	}
	fmt.Println(proofs)
}

// Runs each statement on one connection of libSQL's Go driver, and prints a JSON array with what it got for each:
// the first row, as Go types and values, or the error.
//
//	libsql-go URL STATEMENT...
package main

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"log"
	"os"

	_ "github.com/tursodatabase/libsql-client-go/libsql"
)

func firstRow(conn *sql.Conn, statement string) ([]string, error) {
	rows, err := conn.QueryContext(context.Background(), statement)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	columns, _ := rows.Columns()
	shown := []string{}
	if !rows.Next() {
		return shown, rows.Err()
	}
	values := make([]any, len(columns))
	targets := make([]any, len(columns))
	for i := range values {
		targets[i] = &values[i]
	}
	if err := rows.Scan(targets...); err != nil {
		return nil, err
	}
	for _, value := range values {
		shown = append(shown, fmt.Sprintf("%T %v", value, value))
	}
	return shown, nil
}

func main() {
	db, err := sql.Open("libsql", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	conn, err := db.Conn(context.Background())
	if err != nil {
		json.NewEncoder(os.Stdout).Encode([]string{err.Error()})
		return
	}
	defer conn.Close()
	outcomes := []any{}
	for _, statement := range os.Args[2:] {
		if row, err := firstRow(conn, statement); err != nil {
			outcomes = append(outcomes, err.Error())
		} else {
			outcomes = append(outcomes, row)
		}
	}
	json.NewEncoder(os.Stdout).Encode(outcomes)
}

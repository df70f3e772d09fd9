module my_project

go 1.25

require (
	github.com/apache/arrow-go/v18 v18.9.0
	headrace/sdk v0.0.0
)

replace headrace/sdk => ./headrace-sdk/go

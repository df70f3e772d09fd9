module headrace/sdk

go 1.25

require github.com/apache/arrow-go/v18 v18.9.0

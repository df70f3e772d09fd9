use std::collections::HashMap;
use std::sync::Arc;

use headrace_sdk::arrow_array::{Float64Array, Int64Array, StringArray};
use headrace_sdk::{ArrayRef, Connector, Location, RecordBatch};

const SAMPLE: &str = "sample_data.parquet";

pub struct MyConnector;

impl Connector for MyConnector {
    fn discover(
        &self,
        _attached: &[String],
        _args: &HashMap<String, String>,
    ) -> Result<Vec<Location>, Box<dyn std::error::Error>> {
        Ok(vec![Location { version: "v1".into(), ..Location::new(SAMPLE) }])
    }

    fn data(
        &self,
        location: &Location,
        args: &HashMap<String, String>,
    ) -> Result<Option<Vec<RecordBatch>>, Box<dyn std::error::Error>> {
        if location.location != SAMPLE {
            return Ok(None);
        }
        let count: i64 = args.get("count").map_or(Ok(3), |text| text.parse())?;
        println!("Making {count} rows");
        let ids = || 1..=count;
        let columns: [(&str, ArrayRef); 3] = [
            ("id", Arc::new(Int64Array::from_iter_values(ids()))),
            (
                "name",
                Arc::new(StringArray::from(
                    ids().map(|id| format!("row {id}")).collect::<Vec<_>>(),
                )),
            ),
            ("value", Arc::new(Float64Array::from_iter_values(ids().map(|id| id as f64 * 1.5)))),
        ];
        Ok(Some(vec![RecordBatch::try_from_iter(columns)?]))
    }
}

#[test]
fn count_sets_the_rows() {
    let args = HashMap::from([("count".into(), "2".into())]);
    let batches = MyConnector.data(&Location::new(SAMPLE), &args).unwrap().unwrap();
    assert_eq!(batches[0]["name"].as_ref(), &StringArray::from(vec!["row 1", "row 2"]));
}

use std::any::Any;
use std::sync::Arc;

use headrace_sdk::arrow_array::{Int64Array, cast::AsArray, types::Int64Type};
use headrace_sdk::{Accumulator, ArrayRef, Body, Function, FunctionProvider, Result};

pub struct MyFunctions;

/// List their names in lib.rs too.
impl FunctionProvider for MyFunctions {
    fn functions(&self) -> Vec<Function> {
        let of_integers =
            |name, body| Function { name, input_types: &["Int64"], return_type: "Int64", body };
        vec![
            of_integers("double_value", Body::Scalar(double_value)),
            of_integers("sum_values", Body::Aggregate(|| Box::new(Sum(0)))),
        ]
    }
}

fn double_value(args: &[ArrayRef]) -> Result<ArrayRef> {
    let values = args[0].as_primitive::<Int64Type>();
    let doubled: Int64Array = values.try_unary(|value| value.checked_mul(2).ok_or("overflow"))?;
    Ok(Arc::new(doubled))
}

struct Sum(i64);

impl Sum {
    fn add(&mut self, value: i64) -> Result<()> {
        self.0 = self.0.checked_add(value).ok_or("overflow")?;
        Ok(())
    }
}

impl Accumulator for Sum {
    fn accumulate(&mut self, args: &[ArrayRef]) -> Result<()> {
        args[0].as_primitive::<Int64Type>().iter().flatten().try_for_each(|value| self.add(value))
    }

    fn merge(&mut self, other: Box<dyn Any>) -> Result<()> {
        self.add(other.downcast_ref::<Self>().ok_or("not a sum")?.0)
    }

    fn evaluate(&self) -> Result<ArrayRef> {
        Ok(Arc::new(Int64Array::from(vec![self.0])))
    }
}

#[test]
fn null_stays_null() {
    let doubled = double_value(&[Arc::new(Int64Array::from(vec![Some(4), None]))]).unwrap();
    assert_eq!(doubled.as_ref(), &Int64Array::from(vec![Some(8), None]));
}

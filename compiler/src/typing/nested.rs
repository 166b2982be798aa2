//! Arrays, maps and rows: making them, and taking them apart.

use arrow::datatypes::DataType;

use super::coercion::common_type;
use super::names::{Limit, check_size};
use super::overloads::mismatch;
use super::{Operation, SqlType, Typed, Typer, check_copies, exactly};
use crate::fault::Fault;
use crate::scalar::{Comparison, Function, Scalar, always_succeeds};
use crate::value::{VARIANT, array_of, children_of, element_of, map_of, row_of, type_name};

/// A constant array up to this length is searched as an IN list.
const MAX_UNROLLED: i64 = 100;

impl Typer {
    pub(super) fn row(self, fields: Vec<Scalar>) -> Typed {
        if fields.is_empty() {
            return Err(Fault::invalid("a ROW needs a field"));
        }
        let data_type =
            row_of((1..).zip(&fields).map(|(place, field)| (format!("f{place}"), field.data_type.clone())));
        check_size(&data_type).map(|()| self.call(Function::Row, fields, data_type))
    }

    /// Calls a type by its name, with a value for each of its fields.
    pub(super) fn construct(self, to: &SqlType, arguments: Vec<Scalar>) -> Typed {
        match (&to.data_type, &to.limit) {
            (DataType::Struct(_), Limit::Children(parts)) if parts.len() == arguments.len() => {
                let fields = arguments
                    .into_iter()
                    .zip(parts)
                    .map(|(value, part)| self.explicit_cast(value, part, false));
                Ok(self.call(Function::Row, fields.collect::<Result<_, _>>()?, to.data_type.clone()))
            }
            (DataType::Struct(fields), _) => {
                Err(Fault::invalid(format!("expected {} fields, found {}", fields.len(), arguments.len())))
            }
            _ => exactly(arguments).and_then(|[value]| self.explicit_cast(value, to, false)),
        }
    }

    pub(crate) fn field(self, value: Scalar, name: &str) -> Typed {
        match &value.data_type {
            DataType::Struct(fields) => {
                let known = fields.iter().map(|field| field.name().as_str());
                let (place, _) = fields.find(name).ok_or_else(|| Fault::unknown("field", name, known))?;
                Ok(self.field_at(value, place))
            }
            &VARIANT => self.routine("->", vec![value, Scalar::literal(name)]),
            other => Err(Fault::invalid(format!("{} has no field \"{name}\"", type_name(other)))),
        }
    }

    pub(crate) fn field_at(self, row: Scalar, place: usize) -> Scalar {
        let data_type = children_of(&row.data_type)[place].clone();
        self.call(Function::Field(place), vec![row], data_type)
    }

    /// In PostgreSQL a row is NULL if all of its fields are, and NOT NULL if none is.
    pub(super) fn null_test(self, value: Scalar, is_null: bool) -> Typed {
        let test = |value: Scalar| if is_null { value.is_null() } else { value.is_null().negated() };
        match &value.data_type {
            DataType::Struct(fields) if self.is_postgres() => {
                check_copies(std::slice::from_ref(&value), fields.len())?;
                let tests = (0..fields.len()).map(|place| test(self.field_at(value.clone(), place)));
                Ok(Scalar::test(Function::And, tests.collect()))
            }
            _ => Ok(test(value)),
        }
    }

    pub(super) fn array(self, elements: Vec<Scalar>) -> Typed {
        self.routine("array", self.unify(elements, "ARRAY")?)
    }

    pub(super) fn subscript(self, arguments: Vec<Scalar>) -> Typed {
        match (arguments.first().map(|value| &value.data_type), arguments.last()) {
            (Some(DataType::Map(..)), _) => self.look_up("value of", arguments),
            (Some(DataType::Struct(_)), Some(name)) if let Some(name) = name.as_text() => {
                self.field(arguments[0].clone(), name)
            }
            (Some(DataType::Utf8), _) => Err(mismatch("[]", &arguments)),
            _ => self.routine("[]", arguments),
        }
    }

    /// What the parameter of a lambda stands for. The call must be applied with the same site.
    pub(crate) fn lambda_parameter(self, earlier_arguments: &[Scalar]) -> Typed {
        match earlier_arguments {
            [array] if let Some(element) = element_of(&array.data_type) => {
                Ok(Scalar::parameter(element.clone(), self.site))
            }
            _ => Err(Fault::invalid("a lambda must follow an array")),
        }
    }

    pub(super) fn transform(self, arguments: Vec<Scalar>) -> Typed {
        let [array, body] = exactly(arguments)?;
        self.lambda_parameter(std::slice::from_ref(&array))?;
        check_size(&array_of(body.data_type.clone())).map(|()| array.transform(body, self.site))
    }

    pub(super) fn array_exists(self, arguments: Vec<Scalar>) -> Typed {
        let [array, test] = exactly(arguments)?;
        self.routine("any true", vec![self.transform(vec![array, self.condition(test)?])?])
    }

    /// `value = ANY (array)` and the like.
    pub(super) fn quantified(self, test: &Operation, all: bool, value: Scalar, array: Scalar) -> Typed {
        let array = match element_of(&array.data_type) {
            Some(_) => array,
            None if value.data_type.is_null() => self.expect(array, &array_of(DataType::Utf8))?,
            None => self.expect(array, &array_of(value.data_type.clone()))?,
        };
        let is_membership = matches!(
            (test, all),
            (Operation::Compare(Comparison::Equal), false) | (Operation::Compare(Comparison::NotEqual), true)
        );
        let length = self.routine("array_length", vec![array.clone()])?.as_integer();
        if is_membership && let Some(length @ 1..=MAX_UNROLLED) = length {
            let elements =
                (1..=length).map(|place| self.routine("[]", vec![array.clone(), Scalar::literal(place)]));
            let found = self.in_list([Ok(value)].into_iter().chain(elements).collect::<Result<_, _>>()?)?;
            return Ok(if all { found.negated() } else { found });
        }
        // The value is computed once, outside the body. A literal may still take the elements' type.
        let element = Scalar::column(0, children_of(&array.data_type)[0].clone());
        let read = if value.as_literal().is_some() {
            value.clone()
        } else {
            Scalar::column(1, value.data_type.clone())
        };
        let body = self.condition(self.apply(test, vec![read, element])?)?;
        let truths =
            self.call(Function::Transform(body.into()), vec![array, value], array_of(DataType::Boolean));
        self.routine(if all { "all true" } else { "any true" }, vec![truths])
    }

    /// Of keys and values in turn.
    pub(super) fn map(self, arguments: Vec<Scalar>) -> Typed {
        if arguments.is_empty() || arguments.len() % 2 == 1 {
            return Err(Fault::invalid("MAP takes keys and values in turn"));
        }
        let side = |first: usize| self.array(arguments[first..].iter().step_by(2).cloned().collect());
        self.map_from_arrays(vec![side(0)?, side(1)?])
    }

    pub(super) fn map_from_arrays(self, arguments: Vec<Scalar>) -> Typed {
        let [Some(key), Some(value)] =
            arguments.iter().map(|side| element_of(&side.data_type)).collect::<Vec<_>>()[..]
        else {
            return Err(mismatch("map_from_arrays", &arguments));
        };
        if key.is_null() {
            return Err(Fault::invalid("the key of a map cannot be NULL"));
        }
        let data_type = map_of(key.clone(), value.clone());
        self.routine_as("map of", arguments, &data_type)
    }

    /// The keys if `place` is 0, and else the values.
    pub(super) fn side_of_map(self, place: usize, arguments: Vec<Scalar>) -> Typed {
        let data_type = match &arguments[..] {
            [Scalar { data_type: map @ DataType::Map(..), .. }] => array_of(children_of(map)[place].clone()),
            _ => return Err(mismatch(["map_keys", "map_values"][place], &arguments)),
        };
        self.routine_as(["keys of", "values of"][place], arguments, &data_type)
    }

    pub(super) fn look_up(self, routine: &str, arguments: Vec<Scalar>) -> Typed {
        let refusal = mismatch(if routine == "has key" { "map_contains_key" } else { "[]" }, &arguments);
        let [map, key] = exactly(arguments)?;
        let (DataType::Map(..), [keys, values]) = (&map.data_type, &children_of(&map.data_type)[..]) else {
            return Err(refusal);
        };
        let (key, values) = (self.adapt(key, keys)?, (*values).clone());
        let common =
            match always_succeeds(&key.data_type, keys) && !keys.is_floating() && **keys != DataType::Utf8 {
                true => (*keys).clone(),
                false => common_type(keys, &key.data_type).ok_or(refusal)?,
            };
        let arguments =
            vec![self.convert(map, &map_of(common.clone(), values.clone()))?, self.convert(key, &common)?];
        self.routine_as(routine, arguments, &values)
    }
}

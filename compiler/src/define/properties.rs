//! The `WITH (...)` of a table or a view.

use super::Builder;
use crate::fault::Fault;
use crate::program::Property;

impl Builder<'_> {
    /// Reports the keys that are unknown or repeated.
    pub(super) fn check_properties(&mut self, properties: &[Property], known: &[&str]) {
        for (index, Property { key, key_position, .. }) in properties.iter().enumerate() {
            let fault = if !known.contains(&key.as_str()) {
                Fault::unknown("property", key, known.iter().copied())
            } else if properties[..index].iter().any(|earlier| earlier.key == *key) {
                Fault::invalid(format!("property \"{key}\" is given twice"))
            } else {
                continue;
            };
            self.faults.push(fault.at(*key_position));
        }
    }

    /// Whether a property has the first of its two values, if it is given.
    pub(super) fn choice(
        &mut self,
        properties: &[Property],
        key: &str,
        [yes, no]: [&str; 2],
    ) -> Option<bool> {
        let property = properties.iter().find(|property| property.key == key)?;
        let value = property.value.to_lowercase();
        if value != yes && value != no {
            self.faults.push(
                Fault::invalid(format!("property \"{key}\" is '{yes}' or '{no}'"))
                    .at(property.value_position),
            );
        }
        Some(value == yes)
    }
}

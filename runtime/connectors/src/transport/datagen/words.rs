//! The strategies that make text.

use std::ops::Range;

use fake::Fake;
use fake::faker::{address, company, currency, internet, job, lorem, name, phone_number};

use super::Random;

/// Takes the range of the number of words or sentences, which most kinds have no use for.
pub(super) type Words = fn(Range<usize>, &mut Random) -> String;

macro_rules! plain {
    ($($name:literal: $faker:path),* $(,)?) => {
        &[$(($name, |_, random| $faker().fake_with_rng(random))),*]
    };
}

const PLAIN: &[(&str, Words)] = plain![
    "building_number": address::en::BuildingNumber,
    "buzzword": company::en::Buzzword,
    "catch_phrase": company::en::CatchPhrase,
    "cell_number": phone_number::en::CellNumber,
    "city_name": address::en::CityName,
    "company_name": company::en::CompanyName,
    "country_code": address::en::CountryCode,
    "country_name": address::en::CountryName,
    "currency_code": currency::en::CurrencyCode,
    "currency_name": currency::en::CurrencyName,
    "domain_suffix": internet::en::DomainSuffix,
    "email": internet::en::SafeEmail,
    "field": job::en::Field,
    "first_name": name::en::FirstName,
    "industry": company::en::Industry,
    "ipv4": internet::en::IPv4,
    "ipv6": internet::en::IPv6,
    "job_title": job::en::Title,
    "last_name": name::en::LastName,
    "mac_address": internet::en::MACAddress,
    "name": name::en::Name,
    "phone_number": phone_number::en::PhoneNumber,
    "position": job::en::Position,
    "post_code": address::en::PostCode,
    "profession": company::en::Profession,
    "seniority": job::en::Seniority,
    "state_abbr": address::en::StateAbbr,
    "state_name": address::en::StateName,
    "street_name": address::en::StreetName,
    "time_zone": address::en::TimeZone,
    "title": name::en::Title,
    "user_agent": internet::en::UserAgent,
    "username": internet::en::Username,
    "word": lorem::en::Word,
    "zip_code": address::en::ZipCode,
];

const COUNTED: &[(&str, Words)] = &[
    ("words", |count, random| lorem::en::Words(count).fake_with_rng::<Vec<String>, _>(random).join(" ")),
    ("sentence", |count, random| lorem::en::Sentence(count).fake_with_rng(random)),
    ("paragraph", |count, random| lorem::en::Paragraph(count).fake_with_rng(random)),
];

pub(super) fn names<'a>() -> impl Iterator<Item = &'a str> {
    PLAIN.iter().chain(COUNTED).map(|(name, _)| *name)
}

pub(super) fn named(name: &str) -> Option<Words> {
    PLAIN.iter().chain(COUNTED).find(|(known, _)| *known == name).map(|(_, words)| *words)
}

//! Finding the places within a circle or a box. `GEORADIUS` and its kin are older spellings.

use super::{locate, parse_point, parse_unit, reply_distance, reply_point};
use crate::commands::prelude::*;
use crate::commands::store::store_result;
use crate::types::SortedSet;
use crate::types::geo::{Area, Point, Shape};
use crate::types::sorted_set::Order;

const SOURCE: KeySpec = KeySpec::at(1, KeyFlags::READ);

const fn radius_keys(options_from: isize) -> [KeySpec; 3] {
    [
        SOURCE,
        KeySpec::after("STORE", options_from, KeyFlags::REPLACE),
        KeySpec::after("STOREDIST", options_from, KeyFlags::REPLACE),
    ]
}

pub const COMMANDS: DataGroup = (Group::Geo, &[
    data("geosearch", -7, |ctx| search(ctx, Form::Search, false))
        .flags(&[Flags::READONLY])
        .keys(&[SOURCE])
        .doc(
            "key FROMMEMBER member|FROMLONLAT longitude latitude BYRADIUS radius unit|BYBOX width height unit [ASC|DESC] [COUNT count [ANY]] [WITHCOORD] [WITHDIST] [WITHHASH]",
            "Finds the places within a circle or a box.",
        ),
    data("geosearchstore", -8, |ctx| search(ctx, Form::Search, true))
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&[KeySpec::at(1, KeyFlags::REPLACE), KeySpec::at(2, KeyFlags::READ)])
        .doc(
            "destination source FROMMEMBER member|FROMLONLAT longitude latitude BYRADIUS radius unit|BYBOX width height unit [ASC|DESC] [COUNT count [ANY]] [STOREDIST]",
            "Stores the places within a circle or a box.",
        ),
    data("georadius", -6, |ctx| search(ctx, Form::AroundPoint, true))
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&radius_keys(6))
        .key_finder(|args| radius_key_positions(args, 6))
        .doc(
            "key longitude latitude radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] [STORE key|STOREDIST key]",
            "Finds or stores the places near a point.",
        ),
    data("georadius_ro", -6, |ctx| search(ctx, Form::AroundPoint, false))
        .flags(&[Flags::READONLY])
        .keys(&[SOURCE])
        .doc(
            "key longitude latitude radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]",
            "Finds the places near a point.",
        ),
    data("georadiusbymember", -5, |ctx| search(ctx, Form::AroundMember, true))
        .flags(&[Flags::WRITE, Flags::DENYOOM])
        .keys(&radius_keys(5))
        .key_finder(|args| radius_key_positions(args, 5))
        .doc(
            "key member radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC] [STORE key|STOREDIST key]",
            "Finds or stores the places near another.",
        ),
    data("georadiusbymember_ro", -5, |ctx| search(ctx, Form::AroundMember, false))
        .flags(&[Flags::READONLY])
        .keys(&[SOURCE])
        .doc(
            "key member radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]",
            "Finds the places near another.",
        ),
]);

/// Of several destinations the last is written, so that is the one that ACL rules must see.
fn radius_key_positions(args: Args, mut at: usize) -> Vec<(usize, KeyFlags)> {
    let mut destination = None;
    while at + 1 < args.len() {
        if args[at].is("STORE") || args[at].is("STOREDIST") {
            at += 1;
            destination = Some((at, KeyFlags::REPLACE));
        }
        at += 1;
    }
    [(1, KeyFlags::READ)].into_iter().chain(destination).collect()
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Search,
    AroundPoint,
    AroundMember,
}

#[derive(Default)]
struct Query<'a> {
    /// With whether it was named by a member.
    centre: Option<(Point, bool)>,
    /// With the metres in the unit of distances.
    shape: Option<(Shape, f64)>,
    descending: Option<bool>,
    count: Option<usize>,
    /// Stop at the first `count` found, which may not be the nearest.
    any: bool,
    with_distance: bool,
    with_hash: bool,
    with_point: bool,
    destination: Option<&'a [u8]>,
    store_distance: bool,
}

fn length(arg: &[u8], what: &str) -> Result<f64> {
    arg.float().map_err(|_| Error::new(format_args!("need numeric {what}")))
}

impl<'a> Query<'a> {
    fn take_point(&mut self, options: &mut Options) -> Result {
        self.centre = Some((parse_point(options.value()?, options.value()?)?, false));
        Ok(())
    }

    /// With no places there is nothing to find, and any centre will do.
    fn take_member(&mut self, options: &mut Options, places: Option<&SortedSet>) -> Result {
        let point = locate(places, options.value()?).or(places.is_none().then(Point::default));
        let point = point.ok_or_else(|| Error::new("could not decode requested zset member"))?;
        self.centre = Some((point, true));
        Ok(())
    }

    fn take_circle(&mut self, options: &mut Options) -> Result {
        let radius = length(options.value()?, "radius")?;
        if radius < 0.0 {
            return Err(Error::new("radius cannot be negative"));
        }
        let unit = parse_unit(options.value()?)?;
        self.shape = Some((Shape::Circle { radius: radius * unit }, unit));
        Ok(())
    }

    fn take_box(&mut self, options: &mut Options) -> Result {
        let (width, height) =
            (length(options.value()?, "width")?, length(options.value()?, "height")?);
        if width < 0.0 || height < 0.0 {
            return Err(Error::new("height or width cannot be negative"));
        }
        let unit = parse_unit(options.value()?)?;
        self.shape = Some((Shape::Box { width: width * unit, height: height * unit }, unit));
        Ok(())
    }

    fn parse(args: Args<'a>, form: Form, stores: bool, places: Option<&SortedSet>) -> Result<Self> {
        let (mut query, mut options) = (Self::default(), Options::new(&args[2..]));
        let is_search = form == Form::Search;
        match form {
            Form::Search if stores => {
                (query.destination, options.rest) = (Some(args[1]), &args[3..])
            }
            Form::Search => {}
            Form::AroundMember if places.is_none() => options.rest = &args[5..],
            Form::AroundMember => {
                query.take_member(&mut options, places)?;
                query.take_circle(&mut options)?;
            }
            Form::AroundPoint => {
                query.take_point(&mut options)?;
                query.take_circle(&mut options)?;
            }
        }
        while let Some(keyword) = options.keyword() {
            let by_member = query.centre.map(|(_, by_member)| by_member);
            let is_box = query.shape.map(|(shape, _)| matches!(shape, Shape::Box { .. }));
            match (&*keyword, options.rest.len()) {
                ("WITHDIST", _) => query.with_distance = true,
                ("WITHHASH", _) => query.with_hash = true,
                ("WITHCOORD", _) => query.with_point = true,
                ("ANY", _) => query.any = true,
                ("ASC" | "DESC", _) => query.descending = Some(&*keyword == "DESC"),
                ("COUNT", _) => match options.value()?.int()? {
                    ..=0 => return Err(Error::new("COUNT must be > 0")),
                    count => query.count = Some(count as usize),
                },
                ("STORE" | "STOREDIST", _) if stores && !is_search => {
                    query.destination = Some(options.value()?);
                    query.store_distance = &*keyword == "STOREDIST";
                }
                _ if !is_search => return Err(Error::SYNTAX),
                ("STOREDIST", _) if stores => query.store_distance = true,
                ("FROMMEMBER", _) if by_member != Some(false) => {
                    query.take_member(&mut options, places)?
                }
                ("FROMLONLAT", _) if by_member != Some(true) => query.take_point(&mut options)?,
                ("BYRADIUS", 2..) if is_box != Some(true) => query.take_circle(&mut options)?,
                ("BYBOX", 3..) if is_box != Some(false) => query.take_box(&mut options)?,
                _ => return Err(Error::SYNTAX),
            }
        }
        query.check(is_search, args[0]).map(|()| query)
    }

    fn check(&self, is_search: bool, command: &[u8]) -> Result {
        let one_of =
            |these| format!("exactly one of {these} can be specified for {}", command.lossy());
        let problem = if self.destination.is_some() && self.details() > 0 {
            let what = if is_search { "GEOSEARCHSTORE" } else { "STORE option in GEORADIUS" };
            format!("{what} is not compatible with WITHDIST, WITHHASH and WITHCOORD options")
        } else if is_search && self.centre.is_none() {
            one_of("FROMMEMBER or FROMLONLAT")
        } else if is_search && self.shape.is_none() {
            one_of("BYRADIUS and BYBOX")
        } else if self.any && self.count.is_none() {
            "the ANY argument requires COUNT argument".into()
        } else {
            return Ok(());
        };
        Err(Error::new(problem))
    }

    /// How many facts go with each name.
    fn details(&self) -> usize {
        [self.with_distance, self.with_hash, self.with_point].map(usize::from).iter().sum()
    }

    fn run<'p>(&self, places: &'p SortedSet) -> Vec<Found<'p>> {
        let Some(((centre, _), (shape, unit))) = self.centre.zip(self.shape) else {
            return Vec::new();
        };
        let (area, count) = (Area { centre, shape }, self.count.unwrap_or(usize::MAX));
        let rank = |bound| places.count_before(|(_, score)| score < bound);
        let candidates = (area.score_ranges().into_iter())
            .flat_map(|scores| places.range(rank(scores.start)..rank(scores.end), Order::Rising));
        let inside = candidates.filter_map(|(name, score)| {
            Some(Found { name, score, distance: area.metres_to(Point::from_score(score))? / unit })
        });
        let mut found: Vec<_> = inside.take(if self.any { count } else { usize::MAX }).collect();
        // A count without `ANY` means the nearest.
        match self.descending.or((self.count.is_some() && !self.any).then_some(false)) {
            Some(false) => found.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
            Some(true) => found.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
            None => {}
        }
        found.truncate(count);
        found
    }

    fn reply_place(&self, reply: &mut Reply, place: &Found) {
        if self.details() > 0 {
            reply.array(1 + self.details());
        }
        reply.element(place.name);
        if self.with_distance {
            reply_distance(reply, place.distance);
        }
        if self.with_hash {
            reply.int(place.score as i64);
        }
        if self.with_point {
            reply_point(reply, Point::from_score(place.score));
        }
    }
}

struct Found<'a> {
    name: Element<'a>,
    score: f64,
    /// In the query's unit.
    distance: f64,
}

fn search(ctx: &mut Context, form: Form, stores: bool) -> Result {
    let places = ctx.keys.get(ctx.args[if form == Form::Search && stores { 2 } else { 1 }])?;
    let query = Query::parse(ctx.args, form, stores, places)?;
    let found = places.map(|places| query.run(places)).unwrap_or_default();
    let Some(destination) = query.destination else {
        ctx.reply.array(found.len());
        found.iter().for_each(|place| query.reply_place(ctx.reply, place));
        return Ok(());
    };
    let score = |place: &Found| if query.store_distance { place.distance } else { place.score };
    let members = found.iter().map(|place| (place.name, score(place)));
    let result = SortedSet::from_members(found.len(), members, ctx.config);
    let event = if form == Form::Search { "geosearchstore" } else { "georadiusstore" };
    store_result(ctx, destination, result, Class::SORTED_SET, event);
    Ok(())
}

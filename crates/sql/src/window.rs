//! Calls with `OVER`: their windows and frames.

use quadrille_algebra::{
    AggregateCall, Checked, Exclusion, Expr, Frame, FrameBound, OrderItem, QueryError, RowStep,
    SourceRange, WindowInteger, WindowSpec, Windows, is_aggregate, is_window_function,
};
use quadrille_value::text::excerpt;
use sqlparser::ast::{
    self, Ident, NamedWindowExpr, WindowFrame, WindowFrameBound, WindowFrameUnits, WindowType,
};

use crate::lowering::SqlLowering;
use crate::names::matching;
use crate::parse::base_and_exclusion;
use crate::refusal::refuse_any;

/// How far along a bound lies. A frame cannot start further along than it ends.
fn stage(bound: &WindowFrameBound) -> u8 {
    match bound {
        WindowFrameBound::Preceding(None) => 0,
        WindowFrameBound::Preceding(_) => 1,
        WindowFrameBound::CurrentRow => 2,
        WindowFrameBound::Following(Some(_)) => 3,
        WindowFrameBound::Following(None) => 4,
    }
}

impl SqlLowering<'_> {
    /// A call `over` a window. `lower` gives its name, its arguments and what else an aggregate may have.
    pub fn window_call(
        &mut self,
        over: &WindowType,
        skips_nulls: bool,
        place: &SourceRange,
        lower: impl FnOnce(&mut Self) -> Checked<AggregateCall>,
    ) -> Checked<Expr> {
        let misplaced = "a window function can stand only in SELECT, QUALIFY and ORDER BY, and not in another or in an aggregate";
        let mut late = self.frame().late.take().ok_or_else(|| QueryError::at(place, misplaced))?;
        // It reads every row, whichever need its result.
        let guards = std::mem::take(&mut self.frame().site.guards);
        let (call, known) = (lower(self)?, self.frame().named_windows.len());
        let (spec, exclusion) = match over {
            WindowType::WindowSpec(spec) => self.resolved(spec, known, place)?,
            WindowType::NamedWindow(name) => self.named_window(name, known, place)?,
        };
        let (windows, name) = (&mut late.windows, excerpt(&call.name));
        let spec = self.window(windows, &spec, exclusion, place)?;
        let takes_values = ["lag", "lead", "first_value", "last_value", "nth_value"]
            .iter()
            .any(|known| known.eq_ignore_ascii_case(&name));
        refuse_any(place, &[(skips_nulls && !takes_values, &format!("IGNORE NULLS in {name}"))])?;
        let result = if is_aggregate(&name) {
            self.binder.call_window_aggregate(windows, call, &spec, place)
        } else if is_window_function(&name) {
            let is_odd = call.is_distinct || call.filter.is_some() || !call.order.is_empty();
            refuse_any(place, &[(is_odd, &format!("this form of {name}"))])?;
            self.binder.call_window(windows, &name, call.arguments, skips_nulls, &spec, place)
        } else {
            self.binder.call_named(&call.name, call.arguments, place)?;
            Err(QueryError::at(place, format!("{name} is no window function and no aggregate")))
        };
        let frame = self.frame();
        (frame.late, frame.site.guards) = (Some(late), guards);
        result
    }

    /// The window with this `name`, among the first that are `known`.
    fn named_window(
        &mut self,
        name: &Ident,
        known: usize,
        place: &SourceRange,
    ) -> Checked<(ast::WindowSpec, Exclusion)> {
        let found =
            matching(name, self.frame().named_windows[..known].iter().enumerate(), |(_, named)| {
                &named.0.value
            });
        let (known, definition) = match &found[..] {
            [(known, named)] => (*known, named.1.clone()),
            [] => {
                return Err(QueryError::at(
                    place,
                    format!("there is no window `{}`", excerpt(&name.value)),
                ));
            }
            _ => {
                return Err(QueryError::at(
                    place,
                    format!("two windows are called `{}`", excerpt(&name.value)),
                ));
            }
        };
        match definition {
            NamedWindowExpr::NamedWindow(other) => self.named_window(&other, known, place),
            NamedWindowExpr::WindowSpec(spec) => self.resolved(&spec, known, place),
        }
    }

    /// `spec`, with what it takes from any window that it names.
    fn resolved(
        &mut self,
        spec: &ast::WindowSpec,
        known: usize,
        place: &SourceRange,
    ) -> Checked<(ast::WindowSpec, Exclusion)> {
        let (Some(name), exclusion) = base_and_exclusion(spec) else {
            return Ok((spec.clone(), base_and_exclusion(spec).1));
        };
        let (mut base, _) = self.named_window(&name, known, place)?;
        if !spec.partition_by.is_empty()
            || base.window_frame.is_some()
            || !base.order_by.is_empty() && !spec.order_by.is_empty()
        {
            let rule =
                "can only be given an order that it lacks and a frame, and must have no frame";
            return Err(QueryError::at(
                place,
                format!("the window `{}` {rule}", excerpt(&name.value)),
            ));
        }
        base.order_by.extend(spec.order_by.iter().cloned());
        Ok((ast::WindowSpec { window_frame: spec.window_frame.clone(), ..base }, exclusion))
    }

    fn window(
        &mut self,
        windows: &mut Windows,
        spec: &ast::WindowSpec,
        exclusion: Exclusion,
        place: &SourceRange,
    ) -> Checked<WindowSpec> {
        let ast::WindowSpec { window_name: _, partition_by, order_by, window_frame } = spec;
        let partition = partition_by.iter().map(|key| self.value(key)).collect::<Checked<_>>()?;
        let (order, mut bounds) = (self.order(order_by)?, Frame::RUNNING.bounds);
        if let Some(WindowFrame { units, start_bound: start, end_bound }) = window_frame {
            let end = end_bound.as_ref().unwrap_or(&WindowFrameBound::CurrentRow);
            if stage(start) > stage(end).min(3) || stage(end) == 0 {
                return Err(QueryError::at(
                    place,
                    format!(
                        "a frame cannot reach from {} to {}",
                        excerpt(&start.to_string()),
                        excerpt(&end.to_string())
                    ),
                ));
            }
            bounds = [
                self.bound(windows, *units, start, &order)?,
                self.bound(windows, *units, end, &order)?,
            ];
        }
        // Without an order, all rows are peers.
        let bounds = bounds.map(|bound| {
            if order.is_empty() && bound == FrameBound::Groups(RowStep::NONE) {
                FrameBound::Unbounded
            } else {
                bound
            }
        });
        Ok(WindowSpec { partition, order, frame: Frame { bounds, exclusion } })
    }

    fn bound(
        &mut self,
        windows: &mut Windows,
        units: WindowFrameUnits,
        bound: &WindowFrameBound,
        order: &[OrderItem],
    ) -> Checked<FrameBound> {
        let (distance, backwards) = match bound {
            WindowFrameBound::CurrentRow if units == WindowFrameUnits::Rows => {
                return Ok(FrameBound::Rows(RowStep::NONE));
            }
            WindowFrameBound::CurrentRow => return Ok(FrameBound::Groups(RowStep::NONE)),
            WindowFrameBound::Preceding(None) | WindowFrameBound::Following(None) => {
                return Ok(FrameBound::Unbounded);
            }
            WindowFrameBound::Preceding(Some(distance)) => (self.expression(distance)?, true),
            WindowFrameBound::Following(Some(distance)) => (self.expression(distance)?, false),
        };
        let place = &distance.place.clone();
        refuse_any(
            place,
            &[(!distance.is_constant(), "a bound of a frame that depends on the row")],
        )?;
        if units == WindowFrameUnits::Range {
            return self.binder.range_bound(windows, order, distance, backwards);
        }
        let step = RowStep { count: self.binder.window_number(windows, distance)?, backwards };
        if matches!(step.count, WindowInteger::Fixed(..0)) {
            return Err(QueryError::at(
                place,
                "the distance of a frame's bound cannot be negative",
            ));
        }
        Ok(if units == WindowFrameUnits::Rows {
            FrameBound::Rows(step)
        } else {
            FrameBound::Groups(step)
        })
    }
}

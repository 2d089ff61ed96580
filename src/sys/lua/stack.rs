//! The stack through which Rust and Lua exchange values.
//!
//! A string that is read from the stack is borrowed from it, and whatever removes a value needs
//! `&mut self`. So the borrow checker keeps a string in use from being collected.

use std::ffi::{CStr, CString, c_int, c_void};
use std::fmt::Display;
use std::{mem, ptr, slice};

use mlua::ffi;

use super::{Check, Handle, Lent, Native, Raised, Result, State, call_guarded, call_native};

/// A place on the stack, from 1. A function's arguments come first.
pub type Slot = c_int;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Nil,
    Bool(bool),
    Number(f64),
    Text(&'a [u8]),
    Table,
    Function,
    Thread,
    /// `cjson.null`, the only userdata that scripts meet.
    Null,
}

pub struct Stack<'a, H: ?Sized> {
    thread: *mut ffi::lua_State,
    pub(super) state: &'a State<H>,
    /// Slots up to here are known to exist.
    capacity: Slot,
}

/// Calls one of Lua's functions on this stack's thread.
macro_rules! lua {
    ($self:ident . $function:ident ( $($argument:expr),* )) => {
        // SAFETY: the thread is live, and each method first asserts what Lua leaves unchecked: that
        // slots are positive, that tables are tables, and that there is room to push or enough to pop.
        unsafe { ffi::$function($self.thread $(, $argument)*) }
    };
}

impl<'a, H: ?Sized> Stack<'a, H> {
    pub(super) fn new(thread: *mut ffi::lua_State, state: &'a State<H>, capacity: Slot) -> Self {
        Self { thread, state, capacity }
    }

    /// `None` if no host has been lent.
    #[inline]
    pub fn host(&self) -> Option<Lent<'a, H>> {
        let home = &self.state.host;
        home.take().map(|host| Lent { home, host })
    }

    /// What was given to [`State::new`].
    pub fn data<T: 'static>(&self) -> &'a T {
        self.state.data.downcast_ref().expect("the type that was given")
    }

    #[inline]
    pub fn top(&self) -> Slot {
        lua!(self.lua_gettop())
    }

    /// Lua allows a function 8,000 slots. Whatever pushes without bound must ask.
    #[inline]
    pub fn has_room(&self, slots: Slot) -> bool {
        self.top() + slots <= self.capacity || lua!(self.lua_checkstack(slots)) != 0
    }

    /// The slot that the next value will take.
    #[inline]
    fn reserve(&self) -> Slot {
        let slot = self.top() + 1;
        assert!(slot <= self.capacity || lua!(self.lua_checkstack(1)) != 0, "Lua's stack is full");
        slot
    }

    #[inline]
    fn kind(&self, slot: Slot) -> c_int {
        assert!(slot > 0);
        lua!(self.lua_type(slot))
    }

    /// For an operation on a table that takes `operands` values from the top.
    #[inline]
    fn expect_table(&self, table: Slot, operands: Slot) {
        assert!(self.kind(table) == ffi::LUA_TTABLE && (operands == 0 || self.top() >= operands));
    }

    /// Nil beyond the top.
    #[inline]
    pub fn get(&self, slot: Slot) -> Value<'_> {
        match self.kind(slot) {
            ffi::LUA_TNONE | ffi::LUA_TNIL => Value::Nil,
            ffi::LUA_TBOOLEAN => Value::Bool(lua!(self.lua_toboolean(slot)) != 0),
            ffi::LUA_TNUMBER => Value::Number(lua!(self.lua_tonumber(slot))),
            ffi::LUA_TSTRING => Value::Text(self.text(slot).unwrap_or_default()),
            ffi::LUA_TTABLE => Value::Table,
            ffi::LUA_TFUNCTION => Value::Function,
            ffi::LUA_TTHREAD => Value::Thread,
            _ => Value::Null,
        }
    }

    /// A string; or a number, which becomes one in its slot.
    #[inline]
    pub fn text(&self, slot: Slot) -> Option<&[u8]> {
        assert!(slot > 0);
        let mut len = 0;
        let bytes = lua!(self.lua_tolstring(slot, &mut len));
        // SAFETY: a string never moves, and lives while it is on the stack.
        (!bytes.is_null()).then(|| unsafe { slice::from_raw_parts(bytes.cast(), len) })
    }

    /// A number, or a string that reads as one.
    pub fn number(&self, slot: Slot) -> Option<f64> {
        assert!(slot > 0);
        (lua!(self.lua_isnumber(slot)) != 0).then(|| lua!(self.lua_tonumber(slot)))
    }

    pub fn type_name(&self, slot: Slot) -> &'static str {
        let kind = self.kind(slot);
        let name = lua!(self.lua_typename(kind));
        // SAFETY: the names are constants.
        unsafe { CStr::from_ptr(name) }.to_str().unwrap_or_default()
    }

    #[inline]
    pub fn push_nil(&self) {
        self.reserve();
        lua!(self.lua_pushnil());
    }

    pub fn push_null(&self) {
        self.reserve();
        lua!(self.lua_pushlightuserdata(ptr::null_mut()));
    }

    #[inline]
    pub fn push_bool(&self, value: bool) {
        self.reserve();
        lua!(self.lua_pushboolean(value.into()));
    }

    #[inline]
    pub fn push_number(&self, value: impl Into<f64>) {
        self.reserve();
        lua!(self.lua_pushnumber(value.into()));
    }

    #[inline]
    pub fn push_text(&self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        self.reserve();
        lua!(self.lua_pushlstring_(text.as_ptr().cast(), text.len()));
    }

    /// A new table, sized for so many items and named fields.
    #[inline]
    pub fn push_table(&self, items: usize, fields: usize) -> Slot {
        let (slot, hint) = (self.reserve(), |count: usize| count.min(1 << 20) as c_int);
        lua!(self.lua_createtable(hint(items), hint(fields)));
        slot
    }

    pub fn push_copy(&self, slot: Slot) {
        assert!(slot > 0 && slot < self.reserve());
        lua!(self.lua_pushvalue(slot));
    }

    pub fn push_globals(&self) -> Slot {
        let slot = self.reserve();
        lua!(self.lua_pushvalue(ffi::LUA_GLOBALSINDEX));
        slot
    }

    /// Pops the table that code compiled from now on has as its globals.
    pub fn set_globals(&mut self) {
        self.expect_table(self.top(), 1);
        lua!(self.lua_replace(ffi::LUA_GLOBALSINDEX));
    }

    /// A function that carries a copy of the value in `captured`.
    pub fn push_closure(&self, native: Native<H>, captured: Option<Slot>) {
        self.reserve();
        lua!(self.lua_pushlightuserdata(native as *mut c_void));
        match captured {
            Some(slot) => self.push_copy(slot),
            None => self.push_nil(),
        }
        lua!(self.lua_pushcclosure(call_native::<H>, 2));
    }

    /// What the running native has captured.
    pub fn push_captured(&self) -> Slot {
        assert!(self.capacity > 0, "no native is running");
        let slot = self.reserve();
        lua!(self.lua_pushvalue(ffi::lua_upvalueindex(2)));
        slot
    }

    /// Makes `check` run before one of Lua's own functions.
    pub fn guard(&mut self, table: Slot, name: &str, check: Check<H>) {
        self.reserve();
        lua!(self.lua_pushlightuserdata(check as *mut c_void));
        let original = self.push_field(table, name);
        assert!(lua!(self.lua_iscfunction(original)) != 0);
        assert!(lua!(self.lua_getupvalue(original, 1)).is_null());
        lua!(self.lua_pushcclosure(call_guarded::<H>, 2));
        self.set_field(table, name);
    }

    /// Drops the values above `top`.
    #[inline]
    pub fn truncate(&mut self, top: Slot) {
        assert!((0..=self.top()).contains(&top));
        lua!(self.lua_settop(top));
    }

    /// Pops a value into `slot`.
    pub fn replace(&mut self, slot: Slot) {
        assert!(slot > 0 && slot < self.top());
        lua!(self.lua_replace(slot));
    }

    /// Moves the top value down to `slot`, and those from there on up.
    pub fn insert(&mut self, slot: Slot) {
        assert!(slot > 0 && slot <= self.top());
        lua!(self.lua_insert(slot));
    }

    #[inline]
    pub fn push_item(&self, table: Slot, index: c_int) -> Slot {
        self.expect_table(table, 0);
        let slot = self.reserve();
        lua!(self.lua_rawgeti_(table, index));
        slot
    }

    /// Pops a value into `table[index]`.
    #[inline]
    pub fn set_item(&mut self, table: Slot, index: c_int) {
        self.expect_table(table, 1);
        lua!(self.lua_rawseti_(table, index));
    }

    #[inline]
    pub fn push_field(&self, table: Slot, name: &str) -> Slot {
        self.expect_table(table, 0);
        self.push_text(name);
        lua!(self.lua_rawget_(table));
        self.top()
    }

    /// Pops a value into `table[name]`.
    #[inline]
    pub fn set_field(&mut self, table: Slot, name: &str) {
        self.expect_table(table, 1);
        self.push_text(name);
        lua!(self.lua_insert(-2));
        lua!(self.lua_rawset(table));
    }

    /// Pops a value and the key below it into the table. False if the key is nil or NaN.
    pub fn set_pair(&mut self, table: Slot) -> bool {
        self.expect_table(table, 2);
        let key = self.top() - 1;
        let valid = match self.get(key) {
            Value::Number(number) => !number.is_nan(),
            other => other != Value::Nil,
        };
        if valid {
            lua!(self.lua_rawset(table))
        } else {
            self.truncate(key - 1)
        }
        valid
    }

    /// Calls `visit` with the slot of each key, whose value is in the next. It must not change the
    /// table. This takes three slots.
    pub fn for_each<E>(
        &mut self,
        table: Slot,
        mut visit: impl FnMut(&mut Self, Slot) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let cursor = self.top() + 1;
        self.push_nil();
        loop {
            self.expect_table(table, 1);
            self.reserve();
            if lua!(self.lua_next(table)) == 0 {
                return Ok(());
            }
            // A copy, since reading a number as text would spoil the cursor.
            self.push_copy(cursor);
            self.insert(cursor + 1);
            visit(self, cursor + 1)?;
            self.truncate(cursor);
        }
    }

    pub fn push_metatable(&self, slot: Slot) -> Option<Slot> {
        let metatable = self.reserve();
        assert!(slot > 0);
        (slot < metatable && lua!(self.lua_getmetatable(slot)) != 0).then_some(metatable)
    }

    /// Pops the table's new metatable.
    pub fn set_metatable(&mut self, table: Slot) {
        self.expect_table(table, 1);
        self.expect_table(self.top(), 1);
        lua!(self.lua_setmetatable(table));
    }

    /// Pops a value, to keep.
    pub fn keep(&mut self) -> Handle<H> {
        assert!(self.reserve() > 1);
        let state = self.state.myself.upgrade().expect("the state is in use");
        Handle { state, reference: lua!(self.luaL_ref(ffi::LUA_REGISTRYINDEX)) }
    }

    #[inline]
    pub fn push_kept(&self, handle: &Handle<H>) {
        assert!(ptr::eq(handle.state(), self.state));
        self.reserve();
        lua!(self.lua_rawgeti_(ffi::LUA_REGISTRYINDEX, handle.reference));
    }

    /// Pushes the function that `source` is the body of. Bytecode is refused: Lua trusts it.
    pub fn compile(&self, source: &[u8], name: &[u8]) -> Result {
        if source.first() == Some(&0x1b) {
            self.push_text("attempt to load a binary chunk");
            return Err(Raised);
        }
        let name = name.split(|&byte| byte == 0).next().unwrap_or_default();
        let name = CString::new(name).expect("cut at the first zero");
        self.reserve();
        let status =
            lua!(self.luaL_loadbuffer(source.as_ptr().cast(), source.len(), name.as_ptr()));
        if status == 0 { Ok(()) } else { Err(Raised) }
    }

    /// Calls a function with the values above it, and leaves its results, or its error, in their
    /// place. `on_error` sees an error first, while the frames that led to it still exist.
    #[inline]
    pub fn call(&mut self, function: Slot, on_error: Option<Slot>) -> Result {
        let (arguments, handler) = (self.top() - function, on_error.unwrap_or(0));
        assert!(arguments >= 0 && (0..function).contains(&handler));
        let status = lua!(self.lua_pcall(arguments, ffi::LUA_MULTRET, handler));
        if status == 0 { Ok(()) } else { Err(Raised) }
    }

    fn caller(&self, level: c_int) -> Option<ffi::lua_Debug> {
        // SAFETY: it is integers and raw pointers.
        let mut frame: ffi::lua_Debug = unsafe { mem::zeroed() };
        let found = lua!(self.lua_getstack(level, &mut frame)) != 0
            && lua!(self.lua_getinfo(c"Sln".as_ptr(), &mut frame)) != 0;
        found.then_some(frame)
    }

    /// The chunk and the line of the innermost Lua code.
    pub fn position(&self) -> Option<(String, c_int)> {
        let frame = (0..4).map_while(|level| self.caller(level)).find(|at| at.currentline > 0)?;
        // SAFETY: a running function has a source name, which lives as long as it does.
        Some((unsafe { CStr::from_ptr(frame.source) }.to_string_lossy().into(), frame.currentline))
    }

    /// An error that starts with the caller's chunk and line, as Lua's own do.
    pub fn raise(&self, message: impl Display) -> Raised {
        self.reserve();
        lua!(self.luaL_where(1));
        self.push_text(message.to_string());
        lua!(self.lua_concat(2));
        Raised
    }

    pub fn bad_argument(&self, slot: Slot, problem: impl Display) -> Raised {
        let name = self.caller(0).map(|frame| frame.name).filter(|name| !name.is_null());
        // SAFETY: the name is a constant of the calling function.
        let name =
            name.map_or("?".into(), |name| unsafe { CStr::from_ptr(name) }.to_string_lossy());
        self.raise(format_args!("bad argument #{slot} to '{name}' ({problem})"))
    }

    pub fn wrong_type(&self, slot: Slot, expected: &str) -> Raised {
        self.bad_argument(slot, format_args!("{expected} expected, got {}", self.type_name(slot)))
    }

    pub fn number_argument(&self, slot: Slot) -> Result<f64> {
        self.number(slot).ok_or_else(|| self.wrong_type(slot, "number"))
    }

    pub fn int_argument_or(&self, slot: Slot, default: i64) -> Result<i64> {
        if self.get(slot) == Value::Nil {
            Ok(default)
        } else {
            Ok(self.number_argument(slot)? as i64)
        }
    }

    pub fn text_argument(&self, slot: Slot) -> Result<&[u8]> {
        self.text(slot).ok_or_else(|| self.wrong_type(slot, "string"))
    }
}

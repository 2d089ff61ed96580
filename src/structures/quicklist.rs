//! A doubly linked list of ziplists.

//! C libraries that are loaded when they are first needed, so that latticed builds and starts without them.

/// Declares a struct of functions, each named in the library by the prefix and its field, and `open` to fill it.
macro_rules! library {
    (
        $(#[$attribute:meta])*
        pub struct $library:ident, prefix $prefix:literal;
        $($name:ident: fn($($argument:ty),*) $(-> $result:ty)?;)*
    ) => {
        $(#[$attribute])*
        pub struct $library {
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            _library: libloading::Library,
        }

        impl $library {
            fn open(path: &std::ffi::OsStr) -> std::result::Result<Self, libloading::Error> {
                // SAFETY: the user installed or named this library, whose headers give these signatures. The
                // functions are kept beside the library that holds them.
                unsafe {
                    let library = libloading::Library::new(path)?;
                    Ok(Self { $($name: *library.get(concat!($prefix, stringify!($name)))?,)* _library: library })
                }
            }
        }
    };
}

pub(super) use library;

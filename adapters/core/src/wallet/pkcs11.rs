//! A key in a PKCS#11 token. Its calls block, so each runs on a thread of its own.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;

use alloy_primitives::{Address, B256, hex, keccak256};
use async_trait::async_trait;
use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::slot::Slot;
use cryptoki::types::AuthPin;
use k256::ecdsa::Signature;
use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use tokio::task::spawn_blocking;

use super::recover;
use super::remote::{Fault, Signer};
use crate::Lane;
use crate::secret::Secret;

const SECP256K1: [u8; 7] = hex!("06052b8104000a");
/// A token may work through its requests one at a time, so it gets only a usual batch at once.
const ORDERS_SIDE_BY_SIDE: usize = 16;
const WRONG_PIN: &str = "the PIN is wrong; it will not be tried again, since the token would lock";

/// A module is initialized once for the process, whatever is reloaded.
static MODULES: Mutex<BTreeMap<PathBuf, Arc<Module>>> = Mutex::new(BTreeMap::new());

struct Module {
    context: Pkcs11,
    /// Held during a login, so that a batch's sessions cannot each try a wrong PIN.
    pins: Mutex<TriedPins>,
}

/// Digests of a token's label with a PIN.
#[derive(Default)]
struct TriedPins {
    accepted: BTreeSet<B256>,
    refused: BTreeSet<B256>,
}

pub struct KeyName {
    pub module: PathBuf,
    pub token: String,
    pub label: String,
    pub pin: Secret,
}

#[derive(Clone)]
pub struct Token {
    key: Arc<KeyName>,
    /// Whether it may use the PIN to read the public key.
    may_log_in: bool,
    /// Sessions that are logged in, each with the private key's handle.
    idle: Arc<Mutex<Vec<(Session, ObjectHandle)>>>,
}

fn fault(error: Error) -> Fault {
    match error {
        Error::Pkcs11(RvError::KeyFunctionNotPermitted, _) => {
            Fault::lasting("the key is not allowed to sign")
        }
        Error::Pkcs11(code, function) => Fault::passing(format!("{function} failed with {code:?}")),
        other => Fault::lasting(format!("the module cannot be used: {other}")),
    }
}

async fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Fault> + Send + 'static,
) -> Result<T, Fault> {
    let done = spawn_blocking(work).await;
    done.unwrap_or_else(|_| Err(Fault::passing("the module failed")))
}

impl KeyName {
    fn module(&self) -> Result<Arc<Module>, Fault> {
        let path = self.module.canonicalize().unwrap_or(self.module.clone());
        let mut modules = MODULES.lock();
        if let Some(module) = modules.get(&path) {
            return Ok(module.clone());
        }
        let context = Pkcs11::new(&path).map_err(fault)?;
        let arguments = CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK);
        match context.initialize(arguments) {
            Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
            Err(error) => return Err(fault(error)),
        }
        let module = Arc::new(Module {
            context,
            pins: Mutex::default(),
        });
        modules.insert(path, module.clone());
        Ok(module)
    }

    /// By label, since a slot's number can change.
    fn slot(&self, module: &Module) -> Result<Slot, Fault> {
        for slot in module.context.get_slots_with_token().map_err(fault)? {
            let info = module.context.get_token_info(slot);
            if info.is_ok_and(|info| info.label() == self.token) {
                return Ok(slot);
            }
        }
        Err(Fault::lasting(format!(
            "no token is labelled {:?}",
            self.token
        )))
    }

    fn pin_digest(&self) -> B256 {
        keccak256([&self.token, "\n", self.pin.expose()].concat())
    }

    fn log_in(&self, module: &Module, slot: Slot, session: &Session) -> Result<(), Fault> {
        let attempt = self.pin_digest();
        let mut pins = module.pins.lock();
        if pins.refused.contains(&attempt) {
            return Err(Fault::lasting(WRONG_PIN));
        }
        // A process that is restarted forgets what was refused, and the token does not.
        let info = module.context.get_token_info(slot).map_err(fault)?;
        if info.user_pin_final_try() {
            return Err(Fault::lasting(
                "one more wrong PIN would lock the token; log in once with its own tool",
            ));
        }
        let pin = AuthPin::from(self.pin.expose());
        match session.login(UserType::User, Some(&pin)) {
            Ok(()) => {
                pins.accepted.insert(attempt);
                Ok(())
            }
            Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(()),
            Err(Error::Pkcs11(
                RvError::PinIncorrect | RvError::PinInvalid | RvError::PinLenRange,
                _,
            )) => {
                pins.refused.insert(attempt);
                Err(Fault::lasting(WRONG_PIN))
            }
            Err(Error::Pkcs11(RvError::PinLocked | RvError::PinExpired, _)) => {
                Err(Fault::lasting("the PIN is locked or has expired"))
            }
            Err(error) => Err(fault(error)),
        }
    }

    fn find(&self, session: &Session, class: ObjectClass) -> Result<ObjectHandle, Fault> {
        let label = self.label.as_bytes().to_vec();
        let template = [Attribute::Class(class), Attribute::Label(label)];
        let found = session.find_objects(&template).map_err(fault)?;
        let kind = if class == ObjectClass::PUBLIC_KEY {
            "public"
        } else {
            "private"
        };
        match found.as_slice() {
            [handle] => Ok(*handle),
            _ => Err(Fault::lasting(format!(
                "the token has {} {kind} keys labelled {:?}, and must have one",
                found.len(),
                self.label
            ))),
        }
    }

    fn read_address(&self, may_log_in: bool) -> Result<Address, Fault> {
        let module = self.module()?;
        let slot = self.slot(&module)?;
        let session = module.context.open_ro_session(slot).map_err(fault)?;
        let handle = self
            .find(&session, ObjectClass::PUBLIC_KEY)
            .or_else(|fault| {
                if !may_log_in {
                    return Err(Fault::lasting(format!(
                        "{}. If it hides its keys until a login, set `address`",
                        fault.cause
                    )));
                }
                self.log_in(&module, slot, &session)?;
                self.find(&session, ObjectClass::PUBLIC_KEY)
            })?;
        let wanted = [AttributeType::EcParams, AttributeType::EcPoint];
        let attributes = session.get_attributes(handle, &wanted).map_err(fault)?;
        let wrong_curve = || Fault::lasting("the key is not on the curve secp256k1");
        let [Attribute::EcParams(curve), Attribute::EcPoint(point)] = attributes.as_slice() else {
            return Err(wrong_curve());
        };
        // The point may be wrapped in DER.
        let point = point.last_chunk::<65>().filter(|_| *curve == SECP256K1);
        let address = point.and_then(|point| recover::address_of_point(point));
        address.ok_or_else(wrong_curve)
    }

    fn open_for_signing(&self) -> Result<(Session, ObjectHandle), Fault> {
        let module = self.module()?;
        let slot = self.slot(&module)?;
        let session = module.context.open_ro_session(slot).map_err(fault)?;
        self.log_in(&module, slot, &session)?;
        let handle = self.find(&session, ObjectClass::PRIVATE_KEY)?;
        Ok((session, handle))
    }
}

impl Token {
    pub fn new(key: Arc<KeyName>) -> Self {
        Self {
            key,
            may_log_in: true,
            idle: Arc::default(),
        }
    }

    /// For reading the configuration. A wrong PIN would stop the start, and a service that
    /// restarts on failure would then try it until the token locks.
    pub fn without_login(key: Arc<KeyName>) -> Self {
        Self {
            may_log_in: false,
            ..Self::new(key)
        }
    }

    fn sign_here(&self, digest: B256) -> Result<Signature, Fault> {
        let idle = self.idle.lock().pop();
        let (session, handle) = match idle {
            Some(idle) => idle,
            None => self.key.open_for_signing()?,
        };
        let signed = session.sign(&Mechanism::Ecdsa, handle, digest.as_slice());
        let r_and_s = match signed {
            Ok(bytes) => bytes,
            Err(error) => {
                // What ended this session has probably ended the others.
                let others = std::mem::take(&mut *self.idle.lock());
                drop(others);
                return Err(fault(error));
            }
        };
        self.idle.lock().push((session, handle));
        Signature::from_slice(&r_and_s).map_err(|_| Fault::lasting("its signature cannot be read"))
    }
}

#[async_trait]
impl Signer for Token {
    fn kind(&self) -> &'static str {
        "the PKCS#11 token"
    }

    fn device(&self) -> String {
        format!("{:?} {:?}", self.key.module, self.key.token)
    }

    fn width(&self) -> usize {
        ORDERS_SIDE_BY_SIDE
    }

    async fn address(&self) -> Result<Address, Fault> {
        let token = self.clone();
        on_thread(move || token.key.read_address(token.may_log_in)).await
    }

    /// A token that is logged in takes any PIN.
    fn check_settings(&self) -> Result<(), Fault> {
        let module = self.key.module()?;
        if module.pins.lock().accepted.contains(&self.key.pin_digest()) {
            return Ok(());
        }
        Err(Fault::lasting(
            "the PIN is not the one with which another venue logged in to this token",
        ))
    }

    async fn sign(
        &self,
        digest: B256,
        _: Lane,
        turn: OwnedSemaphorePermit,
    ) -> Result<Signature, Fault> {
        let token = self.clone();
        on_thread(move || {
            let _turn = turn;
            token.sign_here(digest)
        })
        .await
    }
}

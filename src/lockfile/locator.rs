//! A lock says which channel a package is from, and each user's settings say where that channel is.
//!
//! A channel that has a name is written at its public address, where it is for a user without settings.

use std::cell::RefCell;

use anyhow::Result;
use url::Url;

use crate::config::channels::{self, Channel};
use crate::config::{Resolver, policy};
use crate::plan::Plan;
use crate::request::{LockAddresses, LockFile, Request, Route, Source};
use crate::secret::SafeUrl;

/// Translates between a lock's addresses and those of the user who makes a request.
pub struct Locator<'a> {
    request: &'a Request,
    lock: Option<&'a LockFile>,
    /// The channels that the user would search anyway.
    pub own: Vec<Channel>,
    /// The answers of `moved`, since a lock has many packages from few channels.
    found: RefCell<Vec<(String, Option<SafeUrl>)>>,
}

impl<'a> Locator<'a> {
    pub fn new(request: &'a Request) -> Self {
        let lock = if let Source::Lock(lock) = &request.source { Some(lock) } else { None };
        Self { request, lock, own: policy::own_channels(&request.config), found: RefCell::default() }
    }

    fn known(&self) -> impl Iterator<Item = &Channel> {
        self.request.all_channels().chain(&self.own)
    }

    /// Whether one of the request's or the user's channels is at that address.
    pub fn is_known(&self, channel: &str) -> bool {
        self.known().flat_map(Channel::all_urls).any(|url| channels::trimmed(url) == channel)
    }

    /// What a lock says for the address of a channel or a package.
    pub(super) fn portable(&self, address: &str) -> String {
        let (at, path) = channels::split_package(address).unwrap_or((address, ""));
        let channel = self.known().find(|channel| channel.all_urls().any(|url| channels::trimmed(url) == at));
        let Some(channel) = channel.filter(|_| self.request.addresses == LockAddresses::Portable) else {
            return address.into();
        };
        // Another channel may be at this one's public address.
        let public = channel.name.as_deref().map(channels::public_address);
        let public = public.filter(|public| self.moved(public).as_ref() == Some(&channel.url));
        join(public.as_deref().unwrap_or(channels::trimmed(&channel.url)), path)
    }

    /// Where the user's settings put the channel that a lock has at this address, if that is elsewhere.
    pub fn moved(&self, channel: &str) -> Option<SafeUrl> {
        if let Some((_, answer)) = self.found.borrow().iter().find(|(asked, _)| asked == channel) {
            return answer.clone();
        }
        let is_movable = self.request.addresses == LockAddresses::Portable && !self.is_known(channel);
        let answer =
            is_movable.then(|| self.find(channel)).flatten().filter(|url| channels::trimmed(url) != channel);
        self.found.borrow_mut().push((channel.into(), answer.clone()));
        answer
    }

    fn find(&self, address: &str) -> Option<SafeUrl> {
        let Some(name) = channels::public_name(address) else { return self.find_mirrored(address) };
        let known = self.known().find(|channel| channel.name.as_deref() == Some(name)).cloned();
        Some(known.or_else(|| Resolver::new(&self.request.config).by_name(name))?.url)
    }

    /// Earlier locks have the writer's addresses. A channel that was searched there can be told by the end of its
    /// address, or by its position if the tool names its own channels.
    fn find_mirrored(&self, address: &str) -> Option<SafeUrl> {
        let searched: Vec<_> = searched(self.lock?).collect();
        let position = searched.iter().position(|channel| *channel == address)?;
        let matching_length = |channel: &Channel| {
            let name = channel.name.as_deref()?;
            address.strip_suffix(name)?.ends_with('/').then_some(name.len())
        };
        let by_name = self.known().filter_map(|channel| Some((matching_length(channel)?, channel)));
        let Request { channels, has_own_channels, .. } = self.request;
        let by_position =
            channels.get(position).filter(|_| *has_own_channels && channels.len() == searched.len());
        let channel =
            by_name.max_by_key(|(length, _)| *length).map(|(_, channel)| channel).or(by_position)?;
        channel.name.as_ref().map(|_| channel.url.clone())
    }
}

/// Gives a lock's packages the addresses at which this user has them. One without a hash stays where it is,
/// since nothing would show that another server's file is the same.
pub(super) fn localize(plan: &mut Plan, lock: &LockFile, request: &Request) -> Result<()> {
    let locator = Locator { lock: Some(lock), ..Locator::new(request) };
    for record in plan.conda.iter_mut().chain(&mut plan.installer) {
        let has_hash = record.package_record.sha256.is_some() || record.package_record.md5.is_some();
        // An address with credentials was not written by us, and is meant as it stands.
        if has_hash
            && !plan.urls.iter().any(|url| **url == record.url)
            && let Some((channel, path)) = channels::split_package(record.url.as_str())
            && let Some(moved) = locator.moved(channel)
        {
            record.channel = Some(format!("{}/", channels::trimmed(&moved)));
            record.url = Url::parse(&join(channels::trimmed(&moved), path))?;
        }
    }
    for package in &mut plan.pypi {
        if let Route::Pypi(url) = request.pypi.route(&package.url, package.sha256.is_some()) {
            package.url = url.into();
        }
    }
    Ok(())
}

fn join(channel: &str, path: &str) -> String {
    if path.is_empty() { channel.into() } else { format!("{channel}/{path}") }
}

/// The channels that a lock was solved from, in order.
fn searched(lock: &LockFile) -> impl Iterator<Item = &str> {
    let lines = lock.text.lines().map(str::trim).skip_while(|line| *line != "channels:").skip(1);
    lines
        .map_while(|line| Some(line.strip_prefix("- url: ")?.trim_matches(['\'', '"']).trim_end_matches('/')))
}

// A pool reaches the code of groups only through the group that it is given. So a program that
// makes no `PoolGroup` has none of that code in its bundle.

import { wrongType } from '../../core/checks.js';
import { SharedProperty } from '../../core/shared-property.js';
import type { MemberParts, Membership } from './membership.js';

type Join = <T>(parts: MemberParts<T>) => Membership<T>;

/** For each `PoolGroup`, the function that makes a pool a member of it. */
export const JOIN = new SharedProperty<object, Join>('group');

/** @throws TypeError for anything but a `PoolGroup` from this version of the package. */
export function joinGroup<T>(group: object, parts: MemberParts<T>): Membership<T> {
  const join = JOIN.get(group);
  if (join === undefined) throw wrongType('group', 'a PoolGroup', group);
  return join(parts);
}

/** What is said of the settings that nothing has translated. */

import { attempt } from "../../base/errors";
import { describeAccounts } from "../accounts";
import { logsMoved, newProgram, notCarriedOver, PROTECTION_LOST } from "../program";
import { expandSpecifiers } from "./specifiers";
import type { Unit } from "./unit-file";

const HARMLESS =
  /^(Description|Documentation|DefaultDependencies|IgnoreOnIsolate|PIDFile|GuessMainPID|NotifyAccess|Syslog\w+|AccuracySec|RemainAfterElapse|RuntimeDirectoryPreserve)$/;
const HARMLESS_AS =
  /^(StartLimitInterval(Sec)?=0|Standard(Output|Error)=(journal|syslog|inherit).*|StandardInput=null|Persistent=(true|yes|on|1)|RemainAfterExit=(false|no|off|0))$/i;
const SANDBOX =
  /^(Protect|Private|Restrict|SystemCall(Filter|Architectures)|ReadOnly|Inaccessible|NoExec|NoNewPrivileges|Capability|MemoryDeny|LockPersonality|Device|IPAddressDeny|Root(Directory|Image)$|BindReadOnlyPaths|TemporaryFileSystem|ProcSubset|SecureBits|SELinux|AppArmor|SocketBindDeny|KeyringMode|DynamicUser|NetworkNamespacePath)/;
/** These only loosen or tune a sandbox that other keys make. */
const EXCEPTIONS = /^(ReadWrite(Paths|Directories)|ExecPaths|IPAddressAllow|SocketBindAllow|SystemCallErrorNumber)$/;
/** The values with which a key of the sandbox confines nothing. */
const OPEN = /^(no|n|false|f|off|0|default|all|auto|inherit|shared|~)$/i;
const LIMIT = /^(Limit(CPU|FSIZE|DATA|AS|NPROC|RTTIME)$|Memory(Max|High|Limit|SwapMax)|CPUQuota$|TasksMax|IO\w+Max)/;
/** Their values may be secret. */
const UNSHOWN = /Credential|^StandardInput(Text|Data)$/;

function kindOf(key: string, value: string) {
  if (HARMLESS.test(key) || HARMLESS_AS.test(`${key}=${value}`) || EXCEPTIONS.test(key)) return "harmless";
  if (/^(User|Group)$/.test(key)) return "accounts";
  if (SANDBOX.test(key)) return OPEN.test(value) ? "harmless" : "sandbox";
  if (LIMIT.test(key) && value !== "infinity") return "limits";
  return /^Standard(Output|Error)$/.test(key) ? "logs" : "others";
}

export function describeUnread(unit: Unit): string[] {
  const textOf = (key: string): string => unit.peek(key) ?? "";
  const setting = (key: string): string => `${key}=${textOf(key)}`;
  const groups = Object.groupBy(unit.unread, (key) => kindOf(key, textOf(key)));
  const { accounts = [], sandbox, limits, logs = [], others = [] } = groups;
  const nameIn = (key: string): string =>
    attempt(() => expandSpecifiers(textOf(key), unit, newProgram("", "", ""))) ?? textOf(key);
  return [
    ...describeAccounts(
      accounts.map((key) => ({ kind: key === "User" ? "user" : "group", name: nameIn(key), setting: setting(key) })),
    ),
    ...(sandbox ? [`${PROTECTION_LOST}: there is no sandbox, so these are dropped: ${sandbox.join(", ")}`] : []),
    ...(limits
      ? [`${PROTECTION_LOST}: there are no hard limits, so these are dropped: ${limits.map(setting).join(", ")}`]
      : []),
    ...logsMoved(logs.map(setting)),
    ...notCarriedOver(
      others.flatMap((key) => (UNSHOWN.test(key) ? key : unit.peekAll(key).map((one) => `${key}=${one}`))),
    ),
    ...describeMisplaced(unit),
  ];
}

export const describeMisplaced = ({ misplaced }: Unit): string[] =>
  misplaced.length > 0 ? [`left out, since systemd ignores them in that section: ${misplaced.join(", ")}`] : [];

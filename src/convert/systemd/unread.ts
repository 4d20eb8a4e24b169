/** What is said of the settings that nothing has translated. */

import { userInfo } from "node:os";
import { attempt } from "../../base/errors";
import { logsMoved, notCarriedOver, otherUser, PROTECTION_LOST } from "../program";
import type { Unit } from "./unit-file";

const HARMLESS =
  /^(Description|Documentation|DefaultDependencies|IgnoreOnIsolate|PIDFile|GuessMainPID|NotifyAccess|Syslog\w+|AccuracySec|RemainAfterElapse|RuntimeDirectoryPreserve)$/;
const HARMLESS_AS =
  /^(StartLimitInterval(Sec)?=0|Standard(Output|Error)=(journal|syslog|inherit).*|StandardInput=null|Persistent=(true|yes|on|1)|RemainAfterExit=(false|no|off|0))$/;
const SANDBOX =
  /^(Protect|Private|Restrict|SystemCall|ReadOnly|ReadWrite|Inaccessible|NoExec|ExecPaths|NoNewPrivileges|Capability|MemoryDeny|LockPersonality|Device|IPAddress|Root(Directory|Image)|Bind(ReadOnly)?Paths|TemporaryFileSystem|ProcSubset|SecureBits|SELinux|AppArmor|SocketBind|RemoveIPC|KeyringMode|DynamicUser|NetworkNamespacePath)/;
const LIMIT =
  /^(Limit(?!NOFILE|MEMLOCK|STACK|NICE|RTPRIO)[A-Z]+$|Memory(Max|High|Limit|SwapMax)|CPUQuota|TasksMax|IO\w+Max)/;

export function describeUnread(unit: Unit): string[] {
  const setting = (key: string): string => `${key}=${unit.peek(key)}`;
  const kindOf = (key: string) => {
    if (HARMLESS.test(key) || HARMLESS_AS.test(setting(key))) return "harmless";
    if (/^(User|Group)$/.test(key)) return unit.peek(key) === attempt(() => userInfo().username) ? "harmless" : "user";
    if (SANDBOX.test(key)) return /^(no|false|off|0)$/.test(unit.peek(key) ?? "") ? "harmless" : "sandbox";
    return LIMIT.test(key) ? "limits" : /^Standard(Output|Error)$/.test(key) ? "logs" : "others";
  };
  const { user, sandbox, limits, logs = [], others = [] } = Object.groupBy(unit.unread, kindOf);
  return [
    ...(user ? [otherUser(user.map(setting).join(" with "))] : []),
    ...(sandbox ? [`${PROTECTION_LOST}: there is no sandbox, so these are dropped: ${sandbox.join(", ")}`] : []),
    ...(limits
      ? [`${PROTECTION_LOST}: there are no hard limits, so these are dropped: ${limits.map(setting).join(", ")}`]
      : []),
    ...logsMoved(logs.map(setting)),
    // A credential is no value to print.
    ...notCarriedOver(others.map((key) => (key.includes("Credential") ? key : setting(key)))),
  ];
}

/** Rewrites the marked regions of a page, and leaves the text around them as it is. */

export interface Section {
  /** Its heading, which is also the name of its region. */
  readonly name: string;
  readonly generated: string;
  /** What stands below the region when the section is first added. After that, it is edited by hand. */
  readonly firstDraft: string;
}

export interface PageParts {
  /** Regions that belong to no section, such as a table of contents, by name. */
  readonly regions: Readonly<Record<string, string>>;
  readonly sections: readonly Section[];
}

const REGION = /^<!-- generated: (.+) -->\n[\s\S]*?^<!-- end generated -->$/gm;

const opening = (name: string): string => `<!-- generated: ${name} -->\n`;
const region = (name: string, text: string): string => `${opening(name)}\n${text}\n\n<!-- end generated -->`;

/** Puts a section in front of the first of the `later` ones that the page has, or else at the end. */
function addSection(page: string, { name, firstDraft }: Section, later: readonly Section[]): string {
  const heading = `\n## ${name}\n`;
  if (page.includes(heading)) return page.replace(heading, () => `${heading}\n${region(name, "")}\n`);
  const place = later.map((next) => page.indexOf(`\n## ${next.name}\n`)).find((index) => index >= 0) ?? page.length;
  return `${page.slice(0, place)}${heading}\n${region(name, "")}\n\n${firstDraft}\n${page.slice(place)}`;
}

export function updatePage(page: string, { regions, sections }: PageParts): string {
  const lost = Object.keys(regions).find((name) => !page.includes(opening(name)));
  if (lost) throw new Error(`a page has lost its line ${opening(lost).trim()}; put it back`);

  const complete = sections.reduce(
    (text, section, index) =>
      text.includes(opening(section.name)) ? text : addSection(text, section, sections.slice(index + 1)),
    page,
  );
  const texts = new Map([...Object.entries(regions), ...sections.map((one) => [one.name, one.generated] as const)]);
  return complete.replace(REGION, (old, name: string) => {
    if (old.includes("\n<!-- generated: ")) throw new Error(`the region "${name}" has no <!-- end generated --> line`);
    const text = texts.get(name);
    if (text === undefined) throw new Error(`the code no longer has "${name}"; remove or rename its section`);
    return region(name, text);
  });
}

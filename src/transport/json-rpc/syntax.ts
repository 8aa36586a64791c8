// Finds the first mistake in text that `JSON.parse` has refused. We do not pass on the message of
// `JSON.parse`, because each engine words it differently and some give no position.

// Each pattern is sticky: it matches only at its `lastIndex`.

const SPACE = /[ \t\r\n]*/y;
/** A number, `true`, `false` or `null`. */
const LITERAL = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null/y;
/** A run of characters that need no escape: any but `"`, `\` and those below the space. */
const PLAIN_TEXT = /[ !#-[\]-\uffff]*/y;
/** One valid escape, such as `\n` or `\u00e9`. */
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;

/**
 * Each `check` method reads one piece of JSON, and returns a description of its mistake, or
 * `undefined` if it has none. After a mistake, `#at` is the position of that mistake.
 */
class SyntaxChecker {
  readonly #text: string;
  #at = 0;

  constructor(text: string) {
    this.#text = text;
  }

  /** The current position as a line and a column, both counted from 1. */
  get place(): string {
    let line = 1;
    let lineStart = 0;
    for (let at = 0; at < this.#at; at++) {
      if (this.#text[at] === '\n') {
        line++;
        lineStart = at + 1;
      }
    }
    return `line ${line}, column ${this.#at - lineStart + 1}`;
  }

  /**
   * Reads one value in each round of a loop. Recursion could overflow the stack, since `maxDepth`
   * may be `Infinity`.
   */
  checkDocument(): string | undefined {
    // The closing bracket of each array and object that is open, innermost last.
    const closers: string[] = [];
    for (;;) {
      if (closers.at(-1) === '}') {
        const mistake = this.#checkMemberName();
        if (mistake !== undefined) return mistake;
      }

      const closer = this.#takeOpeningBracket();
      if (closer === undefined) {
        const mistake = this.#checkScalar();
        if (mistake !== undefined) return mistake;
      } else if (!this.#take(closer)) {
        // The array or object is not empty, so go on to its first value.
        closers.push(closer);
        continue;
      }

      // A value has ended. Closing brackets may follow, and then a comma or the end of the text.
      while (closers.length > 0 && this.#take(closers.at(-1))) closers.pop();
      if (closers.length === 0) {
        return this.#peek() === undefined ? undefined : 'more text after the end of the JSON';
      }
      if (!this.#take(',')) return this.#expected(`"," or "${closers.at(-1)}"`);
      if (this.#peek() === closers.at(-1)) return `a trailing comma before "${this.#peek()}"`;
    }
  }

  /** Moves past a `{` or `[` if one comes next, and returns the bracket that will close it. */
  #takeOpeningBracket(): string | undefined {
    if (this.#take('{')) return '}';
    if (this.#take('[')) return ']';
    return undefined;
  }

  #checkMemberName(): string | undefined {
    if (!this.#take('"')) return this.#expected('a name in double quotes');
    const mistake = this.#checkRestOfString();
    if (mistake !== undefined) return mistake;
    return this.#take(':') ? undefined : this.#expected('":"');
  }

  #checkScalar(): string | undefined {
    if (this.#take('"')) return this.#checkRestOfString();
    return this.#skip(LITERAL) ? undefined : this.#expected('a value');
  }

  #checkRestOfString(): string | undefined {
    do {
      this.#skip(PLAIN_TEXT);
    } while (this.#skip(ESCAPE));
    const char = this.#text[this.#at];
    if (char === undefined) return 'a string that is not closed';
    if (char === '\\') return 'a bad escape in a string';
    if (char !== '"') return 'a line break or control character in a string';
    this.#at++;
    return undefined;
  }

  #expected(what: string): string {
    return this.#peek() === undefined ? 'the text ends too soon' : `expected ${what}`;
  }

  /** Moves past any white space, and returns the next character. */
  #peek(): string | undefined {
    this.#skip(SPACE);
    return this.#text[this.#at];
  }

  /** Moves past `char` if it comes next, after any white space, and returns whether it did. */
  #take(char: string | undefined): boolean {
    if (this.#peek() !== char) return false;
    this.#at++;
    return true;
  }

  /** Moves past a match of `pattern` at the current position, and returns whether there was one. */
  #skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.#at;
    if (!pattern.test(this.#text)) return false;
    this.#at = pattern.lastIndex;
    return true;
  }
}

/** Describes the first mistake in `text`, and gives its position. It quotes none of the text. */
export function syntaxErrorIn(text: string): string {
  if (text.trim() === '') return 'the body is empty, or was read before it reached the server';
  const checker = new SyntaxChecker(text);
  const mistake = checker.checkDocument();
  return `invalid JSON: ${mistake}, at ${checker.place}`;
}

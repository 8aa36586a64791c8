const LINE_BREAK = /\r\n|\r|\n/;

/**
 * The data of each `message` event in a whole `text/event-stream`. An event with no data, such as
 * a keep-alive, is left out.
 */
export function* eventData(text: string): Generator<string> {
  let type = '';
  let data: string[] = [];
  // An empty line ends an event. Add one, in case the stream stops without ending its last event.
  const lines = [...text.split(LINE_BREAK), ''];
  for (const line of lines) {
    if (line.startsWith('data:')) {
      data.push(line.slice('data:'.length));
    } else if (line.startsWith('event:')) {
      type = line.slice('event:'.length).trim();
    } else if (line === '') {
      const joined = data.join('\n').trim();
      if (joined !== '' && (type === '' || type === 'message')) yield joined;
      type = '';
      data = [];
    }
  }
}
